package crashtest

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/backends"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/internal/maintain"
	"github.com/tarn-go/tarn/internal/testing/backendtest"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/slow"
	"github.com/tarn-go/tarn/storage"
)

// largest returns the file that holds the data, and its size without padding.
func largest(im backendtest.Image) (name string, size int) {
	for _, file := range slices.Sorted(maps.Keys(im)) {
		if n := backendtest.Used(im[file]); n > size {
			name, size = file, n
		}
	}
	return name, size
}

// openEngine opens a store as a program would.
func openEngine(e backends.Backend, path string, opts ...tarn.Option) (*tarn.Engine, error) {
	if e.Name == "bolt" {
		return tarn.Open(path, opts...)
	}
	kv, err := e.Open(path, false)
	if err != nil {
		return nil, err
	}
	return tarn.OpenKV(kv, opts...)
}

func wantRefusal(t *testing.T, e backends.Backend, path string, want error) {
	t.Helper()
	db, err := openEngine(e, path)
	if err == nil {
		must(t, db.Close())
	}
	if !errors.Is(err, want) {
		t.Fatalf("opening gave %v, want %v", err, want)
	}
}

// populate fills a store, and returns a life to recover it with.
func populate(t *testing.T, open opener) life {
	t.Helper()
	l := firstLife
	var acks ledger
	must(t, l.live(t.Context(), open, 30, acks.acknowledge))
	l.From = acks.read()
	must(t, l.run(open, func(db *tarn.Engine) error { return l.recover(t.Context(), db) }))
	return l
}

func apply(t *testing.T, open opener, writes ...storage.Write) {
	t.Helper()
	kv, err := open()
	must(t, err)
	must(t, errors.Join(kv.Apply(writes), kv.Close()))
}

func TestLockedStoreIsRefused(t *testing.T) {
	eachEngine(t, func(t *testing.T, e backends.Backend, path string) {
		l := populate(t, writer(e, path))
		must(t, l.run(writer(e, path), func(db *tarn.Engine) error {
			wantRefusal(t, e, path, tarn.ErrLocked)
			return l.recover(t.Context(), db)
		}))
	})
}

func TestTruncatedStoreIsRefusedAndLeftUntouched(t *testing.T) {
	eachEngine(t, func(t *testing.T, e backends.Backend, path string) {
		populate(t, writer(e, path))
		sound := backendtest.Capture(t, path)
		name, whole := largest(sound)
		for _, size := range []int{0, 100, whole / 2} {
			cut := maps.Clone(sound)
			cut[name] = sound[name][:size]
			cut.Restore(t, path)
			wantRefusal(t, e, path, tarn.ErrCorrupt)
			cut.WantUntouched(t, path)
		}
	})
}

func TestFlippedBitGivesAnErrorOrTheRightValues(t *testing.T) {
	eachEngine(t, func(t *testing.T, e backends.Backend, path string) {
		l := populate(t, writer(e, path))
		kv, err := e.Open(path, false)
		must(t, err)
		must(t, errors.Join(kv.(storage.Compacter).Compact(), kv.Close())) // so that most bytes matter
		sound, r, reported := backendtest.Capture(t, path), rand.New(rand.NewPCG(1, 0)), 0
		name, size := largest(sound)
		for range 8 * *seeds {
			at := r.IntN(size)
			for sound[name][at] == 0 {
				at = r.IntN(size)
			}
			flipped := maps.Clone(sound)
			flipped[name] = bytes.Clone(sound[name])
			flipped[name][at] ^= 1 << r.IntN(8)
			flipped.Restore(t, path)
			opened := false
			err := l.run(writer(e, path), func(db *tarn.Engine) error {
				opened = true
				found := db.Verify(t.Context())
				if err := l.recover(t.Context(), db); err != nil {
					return err
				}
				return found
			})
			if err != nil && !errors.Is(err, tarn.ErrCorrupt) {
				t.Fatalf("byte %d of %s: %v", at, name, err)
			}
			if err != nil {
				reported++
			}
			if !opened {
				flipped.WantUntouched(t, path)
			}
		}
		if reported == 0 {
			t.Error("no flip was reported")
		}
	})
}

func TestSomeoneElsesFilesAreRefusedAndLeftUntouched(t *testing.T) {
	eachEngine(t, func(t *testing.T, e backends.Backend, path string) {
		text := []byte(strings.Repeat("Dear diary\n", 4000))
		others := []backendtest.Image{{"store": text}, {"store/diary.txt": text}}
		for _, other := range backends.All {
			if other.Name != e.Name {
				must(t, os.RemoveAll(path))
				must(t, firstLife.run(writer(other, path), func(*tarn.Engine) error { return nil }))
				others = append(others, backendtest.Capture(t, path))
			}
		}
		for _, im := range others {
			im.Restore(t, path)
			wantRefusal(t, e, path, tarn.ErrCorrupt)
			im.WantUntouched(t, path)
		}
	})
}

func TestOpenOfADirectorySaysWhatToDo(t *testing.T) {
	_, err := tarn.Open(t.TempDir())
	if text := fmt.Sprint(err); !strings.Contains(text, "is a directory") || !strings.Contains(text, "OpenKV") || strings.Contains(text, "corrupt") {
		t.Fatalf("the error is %v", err)
	}
}

// The adapter has opened the store by then, and Badger and Pebble have written
// their own bookkeeping. The records stay as they are.
func TestForeignOrNewerRecordsAreRefusedAndLeftUntouched(t *testing.T) {
	eachEngine(t, func(t *testing.T, e backends.Backend, path string) {
		for _, c := range []struct {
			holds storage.Write
			want  error
		}{
			{storage.Write{Key: []byte("user:1"), Value: []byte("Ada")}, tarn.ErrCorrupt},
			{record.Seal([]byte(record.FormatKey), fmt.Append(nil, "tarn ", record.Version+1)), tarn.ErrFormat},
		} {
			must(t, os.RemoveAll(path))
			apply(t, writer(e, path), c.holds)
			before := backendtest.Capture(t, path)
			wantRefusal(t, e, path, c.want)
			if e.Name == "bolt" {
				before.WantUntouched(t, path)
			}
			kv, err := e.Open(path, true)
			must(t, err)
			var got []string
			err = kv.Scan(nil, nil, func(key, value []byte) bool { got = append(got, string(key), string(value)); return true })
			must(t, errors.Join(err, kv.Close()))
			if !slices.Equal(got, []string{string(c.holds.Key), string(c.holds.Value)}) {
				t.Errorf("the store holds %q", got)
			}
		}
	})
}

// derived reports whether a record can be made again.
func derived(w storage.Write) bool {
	e := record.Parse(w.Key)
	if e.Type != record.TypeDocument {
		return e.Type != record.TypeFormat
	}
	d, _ := record.DecodeDocument(e.Key, w.Key, w.Value)
	return d.Writer != nil
}

// Each record in turn is damaged, in a store that has unseen changes too.
func TestDamagedDerivedRecordIsRecomputedAndDamagedSourceReported(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		ctx, sound := t.Context(), memkv.NewDisk()
		l := populate(t, sound.Open)
		l.Seed = 1 // overwrites no result: with its observation damaged, that would be source data
		var acks ledger
		must(t, l.run(sound.Open, func(db *tarn.Engine) error {
			err := l.writeOffline(ctx, db, acks.acknowledge)
			sound = sound.Clone()
			return err
		}))
		if census(t, sound)[record.TypeJournal] == 0 {
			t.Fatal("the store has no journal")
		}
		for i, w := range records(t, sound) {
			if i%slow.Sized(3, 1) != 0 {
				continue
			}
			disk, recomputable := sound.Clone(), derived(w)
			w.Value[i%len(w.Value)] ^= 1 << (i % 8)
			apply(t, disk.Open, w)
			if verify(ctx, disk.Open) == nil {
				t.Errorf("Verify passes over damage to %q", w.Key)
			}
			disks := []*memkv.Disk{disk}
			if recomputable && record.Parse(w.Key).Type != record.TypeDocument {
				disks = append(disks, swept(t, disk))
			}
			for _, disk := range disks {
				l.Seed, l.Cramped = uint64(i), i%4 == 0
				err := l.run(disk.Open, func(db *tarn.Engine) error { return l.recover(ctx, db) })
				if err == nil && recomputable {
					err = l.live(ctx, disk.Open, 4, acks.acknowledge)
				}
				if err != nil && (recomputable || !errors.Is(err, tarn.ErrCorrupt)) {
					t.Errorf("with %q damaged: %v", w.Key, err)
				}
			}
		}
	})
}

// swept returns a copy of the disk that Sweep has made sound.
func swept(t *testing.T, disk *memkv.Disk) *memkv.Disk {
	t.Helper()
	disk = disk.Clone()
	kv, err := disk.Open()
	must(t, err)
	_, err = maintain.Sweep(t.Context(), replica.Embedded(kv), maintain.SweepOptions{})
	must(t, errors.Join(err, kv.Close()))
	must(t, verify(t.Context(), disk.Open))
	return disk
}

func TestFilesArePrivate(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no file modes")
	}
	eachEngine(t, func(t *testing.T, e backends.Backend, path string) {
		wantPrivate := func() {
			must(t, filepath.Walk(path, func(name string, info fs.FileInfo, err error) error {
				if errors.Is(err, fs.ErrNotExist) && name != path {
					return nil // compacted away
				}
				if err == nil && info.Mode().Perm()&0o077 != 0 {
					t.Errorf("%s has mode %v", name, info.Mode())
				}
				return err
			}))
		}
		l := populate(t, writer(e, filepath.Join(path, "in", "here")))
		must(t, l.run(writer(e, filepath.Join(path, "in", "here")), func(db *tarn.Engine) error {
			defer wantPrivate()
			return db.Compact(t.Context())
		}))
		wantPrivate()
	})
}
