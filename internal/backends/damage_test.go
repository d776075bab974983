package backends_test

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/dgraph-io/badger/v4"

	"github.com/tarn-go/tarn/internal/backends"
	"github.com/tarn-go/tarn/internal/testing/backendtest"
	"github.com/tarn-go/tarn/internal/testing/slow"
	"github.com/tarn-go/tarn/storage"
	"github.com/tarn-go/tarn/storage/badgerkv"
)

var damages = flag.Int("damages", slow.Sized(6, 300), "how many seeds of damage to try on each store")

// TestDamageIsReportedOrHarmless cuts, removes or flips a bit of one file. A
// store may then fail with ErrCorrupt, or pass on the flipped bit in a value;
// whatever else it says must be true.
func TestDamageIsReportedOrHarmless(t *testing.T) {
	each(t, func(t *testing.T, e backends.Backend, path string) {
		e = withSmallFiles(e)
		kv, model := history(t, e, path)
		killed := backendtest.Capture(t, path)
		must(t, kv.Close())
		for state, sound := range map[string]backendtest.Image{"killed": killed, "closed": backendtest.Capture(t, path)} {
			reported := 0
			for seed := range uint64(*damages) {
				damaged, how := damage(sound, rand.New(rand.NewPCG(seed, 0)))
				t.Run(fmt.Sprintf("%s/%d %s", state, seed, how), func(t *testing.T) {
					damaged.Restore(t, path)
					err := exercise(t, e, path, damaged, maps.Clone(model))
					if errors.Is(err, storage.ErrCorrupt) {
						reported++
					} else if err != nil {
						t.Errorf("%v, want ErrCorrupt", err)
					}
				})
			}
			t.Logf("%s: %d of %d reported", state, reported, *damages)
		}
	})
}

// history returns an open store whose files hold both old and current entries.
func history(t *testing.T, e backends.Backend, path string) (storage.KV, map[string]string) {
	r, model := rand.New(rand.NewPCG(1, 0)), map[string]string{}
	kv := mustOpen(t, e, path, false)
	for round := range 9 {
		if round == 3 || round == 6 {
			must(t, kv.Close())
			kv = mustOpen(t, e, path, false)
		}
		writes := randomWrites(r, 3)
		must(t, kv.Apply(writes))
		record(model, writes)
	}
	return kv, model
}

const damageKeys = 600

// randomWrites writes to about one key in every.
func randomWrites(r *rand.Rand, every int) (writes []storage.Write) {
	for i := r.IntN(every); i < damageKeys; i += 1 + r.IntN(2*every) {
		value := fmt.Appendf(nil, "%016x", r.Uint64())
		if r.IntN(200) == 0 {
			value = bytes.Repeat(value, 400)
		}
		writes = append(writes, storage.Write{Key: key(i), Value: value, Delete: r.IntN(5) == 0})
	}
	return writes
}

func record(model map[string]string, writes []storage.Write) {
	for _, w := range writes {
		if model[string(w.Key)] = string(w.Value); w.Delete {
			delete(model, string(w.Key))
		}
	}
}

func damage(sound backendtest.Image, r *rand.Rand) (damaged backendtest.Image, how string) {
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(sound)), func(name string) bool { return len(sound[name]) == 0 })
	name := names[r.IntN(len(names))]
	damaged = maps.Clone(sound)
	n := max(backendtest.Used(sound[name]), 1)
	at := r.IntN(n)
	switch r.IntN(4) { // headers and footers hold the most structure
	case 0:
		at = min(at&^4095+r.IntN(64), n-1)
	case 1:
		at = max(n-1-r.IntN(200), 0)
	}
	switch kind := r.IntN(10); {
	case kind == 0 && len(sound) > 1:
		delete(damaged, name)
		return damaged, "remove " + name
	case kind == 1:
		at = 0
		fallthrough
	case kind < 4:
		damaged[name] = sound[name][:at]
		return damaged, fmt.Sprintf("cut %s at %d", name, at)
	}
	damaged[name] = bytes.Clone(sound[name])
	damaged[name][at] ^= 1 << r.IntN(8)
	return damaged, fmt.Sprintf("flip %s at %d", name, at)
}

// exercise reads, writes and compacts the store, and returns what it reported.
func exercise(t *testing.T, e backends.Backend, path string, damaged backendtest.Image, model map[string]string) error {
	if kv, err := e.Open(path, true); err == nil {
		err = errors.Join(compare(t, kv, model), kv.Close())
		if err != nil && !errors.Is(err, storage.ErrCorrupt) {
			return err
		}
	} else if !errors.Is(err, storage.ErrCorrupt) {
		return err
	}
	kv, err := e.Open(path, false)
	if err != nil {
		damaged.WantUntouched(t, path)
		return err
	}
	defer func() { _ = kv.Close() }()
	writes := randomWrites(rand.New(rand.NewPCG(2, 0)), 20)
	if err := kv.Apply(writes); err != nil {
		return err
	}
	record(model, writes)
	return errors.Join(compare(t, kv, model), kv.(storage.Compacter).Compact(), compare(t, kv, model))
}

func compare(t *testing.T, kv storage.KV, model map[string]string) error {
	t.Helper()
	scanned, scanErr := contents(kv)
	if scanErr == nil && len(scanned) != len(model) {
		t.Errorf("Scan found %d entries, want %d", len(scanned), len(model))
	}
	for k, got := range scanned {
		if want, ok := model[k]; !ok || !withinABit(got, want) {
			t.Fatalf("Scan found %q = %.20q, want %.20q", k, got, want)
		}
	}
	for i := range damageKeys {
		got, found, err := kv.Get(key(i))
		if want, ok := model[string(key(i))]; err == nil && (found != ok || !withinABit(string(got), want)) {
			t.Fatalf("Get(%s) = %.20q, %t; want %.20q", key(i), got, found, want)
		} else if err != nil && !errors.Is(err, storage.ErrCorrupt) {
			return err
		}
	}
	return scanErr
}

func withinABit(a, b string) bool {
	differ := 0
	for i := range min(len(a), len(b)) {
		differ += bits.OnesCount8(a[i] ^ b[i])
	}
	return len(a) == len(b) && differ <= 1
}

// withSmallFiles spares an image the half gigabyte that Badger maps ahead.
func withSmallFiles(e backends.Backend) backends.Backend {
	if e.Name == "badger" {
		e.Open = func(path string, readOnly bool) (storage.KV, error) {
			return badgerkv.Open(path, badgerkv.Native(func(o *badger.Options) {
				*o = o.WithReadOnly(readOnly).WithMemTableSize(512 << 10).WithValueThreshold(4 << 10).WithValueLogFileSize(1 << 20)
			}))
		}
	}
	return e
}
