package maintain_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/maintain"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/storage"
)

const header = "tarn backup 1\n"

func withTrailer(body []byte) []byte {
	body = append(bytes.Clone(body), 0)
	sum := sha256.Sum256(body)
	return append(body, sum[:]...)
}

// body spells out the format, apart from the code that writes it.
func body(writes ...storage.Write) []byte {
	b := []byte(header)
	for _, w := range writes {
		b = binary.AppendUvarint(binary.AppendUvarint(b, uint64(len(w.Key))), uint64(len(w.Value)))
		b = append(append(b, w.Key...), w.Value...)
	}
	return b
}

func backUp(t testing.TB, store storage.Reader) []byte {
	t.Helper()
	var b bytes.Buffer
	_, err := maintain.Backup(t.Context(), store, &b)
	must(t, err)
	return b.Bytes()
}

func restore(t testing.TB, backup []byte, to storage.Authority) error {
	_, err := maintain.Restore(t.Context(), bytes.NewReader(backup), to)
	return err
}

func expectUnopenable(t testing.TB, store storage.Reader) {
	t.Helper()
	_, err := record.CheckFormat(store)
	tarntest.ExpectError(t, err, storage.ErrCorrupt)
}

func TestBackupHasTheDocumentedFormatAndCounts(t *testing.T) {
	writes := []storage.Write{
		record.Format(), put(key("a"), storage.Int(1)),
		record.Encode(key("a").Own(record.TypeObservation), &record.Observation{}),
		{Key: key("b").Own(record.TypeDocument), Value: []byte("mould")},
	}
	want := maintain.Counts{Records: 4, Documents: 2, Observations: 1, Damaged: 1}
	for _, w := range writes {
		want.Bytes += int64(len(w.Key) + len(w.Value))
	}
	all, to := records{}.with(writes...), records{}.store(t)
	var b bytes.Buffer
	if got, err := maintain.Backup(t.Context(), all.store(t), &b); err != nil || got != want || !bytes.Equal(b.Bytes(), withTrailer(body(writes...))) {
		t.Fatalf("Backup wrote %q, and returned %+v, %v", &b, got, err)
	}
	if got, err := maintain.Restore(t.Context(), iotest.OneByteReader(&b), to); err != nil || got != want {
		t.Fatalf("Restore returned %+v, %v", got, err)
	}
	all.expectIn(t, to)
}

func TestEmptyStoreComesBackAsANewOne(t *testing.T) {
	to := records{}.store(t)
	must(t, restore(t, backUp(t, records{}.store(t)), to))
	records{}.with(record.Format()).expectIn(t, to)
}

func TestEveryCutAndEveryFlippedByteOfABackupIsRefused(t *testing.T) {
	all := stock(t)
	sound, to := backUp(t, all.store(t)), records{}.store(t)
	for i := range sound {
		tarntest.ExpectError(t, restore(t, sound[:i], to), storage.ErrCorrupt)
		flipped := bytes.Clone(sound)
		flipped[i] ^= 1 << (i % 8)
		if err := restore(t, flipped, to); !errors.Is(err, storage.ErrCorrupt) && (i != len(header)-2 || !errors.Is(err, storage.ErrFormat)) {
			t.Fatalf("with byte %d flipped, the error is %v", i, err)
		}
		expectUnopenable(t, to)
	}
	must(t, restore(t, sound, to))
	all.expectIn(t, to)
}

func TestBadBackupIsRefusedWithItsCause(t *testing.T) {
	a, b := put(key("a"), storage.Int(1)), put(key("b"), storage.Int(1))
	for _, c := range []struct {
		backup []byte
		want   error
		text   string
	}{
		{[]byte("\x1b[2JDear diary\n"), storage.ErrCorrupt, `is not tarn's: it begins with "\x1b[2JDear`},
		{bytes.Repeat([]byte("x"), 1<<20), storage.ErrCorrupt, "is not tarn's"},
		{withTrailer([]byte("tarn backup 2\n")), storage.ErrFormat, "the backup has format 2"},
		{withTrailer(body(record.Seal([]byte(record.FormatKey), []byte("tarn 3")))), storage.ErrFormat, "the store has format 3"},
		{withTrailer(body(a)), storage.ErrCorrupt, "does not begin with a format record"},
		{withTrailer(body(record.Format(), b, a)), storage.ErrCorrupt, "out of order"},
		{withTrailer(body(record.Format(), a, a)), storage.ErrCorrupt, "out of order"},
		{withTrailer(append(body(), 1, 0xff, 0xff, 0xff, 0x7f)), storage.ErrCorrupt, "impossible length"},
		{withTrailer(append(body(), 1, 0xff, 0xff, 0xff, 0x3f)), storage.ErrCorrupt, "cut short"}, // it claims 128 MiB
		{append(withTrailer(body(record.Format())), 0), storage.ErrCorrupt, "goes on after its end"},
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		err := restore(t, c.backup, records{}.store(t))
		runtime.ReadMemStats(&after)
		if used := after.TotalAlloc - before.TotalAlloc; !errors.Is(err, c.want) || !strings.Contains(err.Error(), c.text) || used > 8<<20 {
			t.Errorf("%.40q gave %v after allocating %d bytes, want %q", c.backup, err, used, c.text)
		}
	}
}

var errDisk = errors.New("the disk has failed")

func TestFailingReaderIsNotTakenForDamage(t *testing.T) {
	sound := backUp(t, stock(t).store(t))
	for _, n := range []int{0, 100, len(sound) - 1, len(sound)} {
		_, err := maintain.Restore(t.Context(), io.MultiReader(bytes.NewReader(sound[:n]), iotest.ErrReader(errDisk)), records{}.store(t))
		if !errors.Is(err, errDisk) || errors.Is(err, storage.ErrCorrupt) {
			t.Errorf("after %d bytes, the error is %v", n, err)
		}
	}
}

// A mortal store takes so many batches, and fails from then on.
type mortal struct {
	storage.Authority
	batches int
	largest int
}

func (m *mortal) Commit(ctx context.Context, b storage.Batch) error {
	if m.batches--; m.batches < 0 {
		return errDisk
	}
	size := 0
	for _, w := range b.Writes {
		size += len(w.Key) + len(w.Value)
	}
	m.largest = max(m.largest, size)
	return m.Authority.Commit(ctx, b)
}

func TestRestoreCutShortAtAnyBatchLeavesNothingToTheNext(t *testing.T) {
	// No release writes this key. It sorts before the mark of an unfinished restore.
	large := records{}.with(record.Format(), record.Seal([]byte("!g"), nil))
	for i := range 70 {
		large = large.with(put(key(fmt.Sprint("n/", i)), storage.Bytes(make([]byte, 100<<10))))
	}
	backup, small := backUp(t, large.store(t)), stock(t)
	for batches := 1; ; batches++ {
		to := records{}.store(t)
		m := &mortal{Authority: to, batches: batches}
		err := restore(t, backup, m)
		if err == nil {
			if large.expectIn(t, to); batches < 4 || m.largest > 3<<20 {
				t.Errorf("it took %d batches, the largest of %d bytes", batches, m.largest)
			}
			return
		}
		tarntest.ExpectError(t, err, errDisk)
		expectUnopenable(t, to)
		_, err = maintain.Copy(t.Context(), small.store(t), to)
		must(t, err)
		small.expectIn(t, to)
	}
}

func TestOtherStoresAreNeitherReadNorFilled(t *testing.T) {
	ctx, ours := t.Context(), stock(t)
	for want, r := range map[error]records{
		storage.ErrCorrupt: {"user:1": []byte("Ada")},
		storage.ErrFormat:  ours.with(record.Seal([]byte(record.FormatKey), []byte("tarn 3"))),
	} {
		store, empty := r.store(t), records{}.store(t)
		_, backup := maintain.Backup(ctx, store, io.Discard)
		_, copied := maintain.Copy(ctx, store, empty)
		_, verified := maintain.Verify(ctx, store)
		_, swept := maintain.Sweep(ctx, store, maintain.SweepOptions{Prune: true})
		for _, err := range []error{backup, copied, verified, swept} {
			tarntest.ExpectError(t, err, want)
		}
		_, err := maintain.Copy(ctx, ours.store(t), store)
		tarntest.ExpectError(t, err, fs.ErrExist)
		r.expectIn(t, store)
		records{}.expectIn(t, empty)
	}
}

// FuzzRestore holds that a store has one backup, and that nothing else restores.
func FuzzRestore(f *testing.F) {
	small := body(record.Format(), put(key("a"), storage.Int(1)))
	f.Add(small, true)
	f.Add(withTrailer(small), false)
	f.Add(body(record.Format(), record.Seal([]byte("!restoring"), nil)), true)
	f.Fuzz(func(t *testing.T, backup []byte, seal bool) {
		if seal {
			backup = withTrailer(backup)
		}
		to := records{}.store(t)
		switch counts, err := maintain.Restore(t.Context(), bytes.NewReader(backup), to); {
		case errors.Is(err, storage.ErrCorrupt) || errors.Is(err, storage.ErrFormat):
			expectUnopenable(t, to)
		case err != nil:
			t.Fatal(err)
		case counts.Records > 0 && !bytes.Equal(backUp(t, to), backup):
			t.Fatalf("%q came back as %q", backup, backUp(t, to))
		}
	})
}
