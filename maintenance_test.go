package tarn_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/backends"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/storage"
)

// An archive is a program whose pages all carry the same edition, so that a
// backup which mixes two commits shows it.
type archive struct {
	*tarn.Engine
	ran      tarntest.Log
	pages    tarn.Collection[archivePage]
	editions tarn.Computed[map[int]int] // how many pages each has
}

type archivePage struct {
	Edition int
	Text    []byte
}

const archivePages = 64 // of 4 KiB, which is several writes of a backup

func openArchive(t *testing.T, open func() (storage.KV, error), opts ...tarn.Option) *archive {
	t.Helper()
	kv, err := open()
	tarntest.Must(t, err)
	db, err := tarn.OpenKV(kv, opts...)
	tarntest.Must(t, err)
	t.Cleanup(func() { tarntest.Must(t, db.Close()) })
	a := &archive{Engine: db, pages: tarn.NewCollection[archivePage](db, "pages")}
	a.editions = tarn.Compute(db, "editions", func(tx *tarn.Tx) (map[int]int, error) {
		a.ran.Add("editions")
		counts := map[int]int{}
		for _, p := range a.pages.All(tx) {
			counts[p.Edition]++
		}
		return counts, nil
	}, tarn.Eager())
	return a
}

func (a *archive) publish(ctx context.Context, edition int) error {
	return a.Update(ctx, func(tx *tarn.Tx) error {
		noise, text := rand.NewChaCha8([32]byte{byte(edition)}), make([]byte, 4<<10) // Pebble compresses
		for i := range archivePages {
			_, _ = noise.Read(text)
			a.pages.Put(tx, fmt.Sprint(i), archivePage{edition, text})
		}
		return nil
	})
}

func (a *archive) expectEdition(t *testing.T, edition int) {
	t.Helper()
	tarntest.Expect(t, a.editions, map[int]int{edition: archivePages})
	tarntest.Expect(t, tarn.Field[int](a.pages.At("63"), "Edition"), edition)
}

// restoreArchive opens a backup in a new store.
func restoreArchive(t *testing.T, backup []byte, open func() (storage.KV, error)) *archive {
	t.Helper()
	return openArchive(t, func() (storage.KV, error) {
		kv, err := open()
		tarntest.Must(t, err)
		return kv, tarn.Restore(t.Context(), bytes.NewReader(backup), kv)
	})
}

func storeOnEngine(e backends.Backend, dir string) func() (storage.KV, error) {
	return func() (storage.KV, error) { return e.Open(filepath.Join(dir, "store"), false) }
}

func onEachEngine(t *testing.T, test func(t *testing.T, open func() (storage.KV, error), dir string)) {
	for _, e := range backends.All {
		t.Run(e.Name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			test(t, storeOnEngine(e, dir), dir)
		})
	}
}

// A backupSink calls a function before each write.
type backupSink struct {
	bytes.Buffer
	before func() error
}

func (s *backupSink) Write(p []byte) (int, error) {
	if err := s.before(); err != nil {
		return 0, err
	}
	return s.Buffer.Write(p)
}

func TestBackupIsOneSnapshotAndRestoresOnEveryEngine(t *testing.T) {
	onEachEngine(t, func(t *testing.T, open func() (storage.KV, error), _ string) {
		a, edition := openArchive(t, open), 1
		tarntest.Must(t, a.publish(t.Context(), edition))
		backup := &backupSink{before: func() error {
			edition++
			done := make(chan error)
			go func() { done <- a.publish(t.Context(), edition) }()
			return <-done
		}}
		tarntest.Must(t, a.Backup(t.Context(), backup))
		if edition < 4 {
			t.Fatalf("only %d commits fell within the backup", edition-1)
		}
		a.expectEdition(t, edition)

		for _, e := range backends.All {
			restored := restoreArchive(t, backup.Bytes(), storeOnEngine(e, t.TempDir()))
			var again bytes.Buffer
			tarntest.Must(t, errors.Join(restored.Verify(t.Context()), restored.Backup(t.Context(), &again)))
			if !bytes.Equal(again.Bytes(), backup.Bytes()) {
				t.Errorf("on %s, the backup of the restored store differs", e.Name)
			}
			restored.expectEdition(t, 1)
			restored.ran.Expect(t)
			tarntest.Must(t, restored.publish(t.Context(), 2))
			restored.expectEdition(t, 2)
			restored.ran.Expect(t, "editions")
		}
	})
}

func TestMaintenanceRunsBesideABusyWriter(t *testing.T) {
	onEachEngine(t, func(t *testing.T, open func() (storage.KV, error), _ string) {
		a, ctx := openArchive(t, open), t.Context()
		published := make(chan int, 1)
		var writer sync.WaitGroup
		defer writer.Wait()
		const last = 20
		writer.Go(func() {
			defer close(published)
			for edition := 1; edition <= last; edition++ {
				if err := a.publish(ctx, edition); err != nil {
					t.Error(err)
					return
				}
				select {
				case published <- edition:
				default:
				}
			}
		})
		for acknowledged := range published {
			var backup bytes.Buffer
			tarntest.Must(t, errors.Join(a.Backup(ctx, &backup), a.Verify(ctx), a.Compact(ctx), a.Collect(ctx)))
			restored := restoreArchive(t, backup.Bytes(), memkv.NewDisk().Open)
			page, err := restored.pages.At("0").Load(ctx)
			if tarntest.Must(t, err); page.Edition < acknowledged {
				t.Fatalf("the backup has edition %d, and %d was acknowledged", page.Edition, acknowledged)
			}
			restored.expectEdition(t, page.Edition)
		}
		a.expectEdition(t, last)
	})
}

func TestBackupHoldsWhatIsYetToBeFlushed(t *testing.T) {
	a := openArchive(t, memkv.NewDisk().Open, tarn.WithFlushInterval(1<<50))
	var backup bytes.Buffer
	tarntest.Must(t, errors.Join(a.publish(t.Context(), 1), a.Backup(t.Context(), &backup)))
	restoreArchive(t, backup.Bytes(), memkv.NewDisk().Open).expectEdition(t, 1)
}

func TestInterruptedBackupSaysWhyAndDoesNotRestore(t *testing.T) {
	a, errFull := openArchive(t, memkv.NewDisk().Open), errors.New("no space left")
	tarntest.Must(t, a.publish(t.Context(), 1))
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	for _, c := range []struct {
		ctx       context.Context
		interrupt func() error
		want      error
	}{
		{t.Context(), func() error { return errFull }, errFull},
		{ctx, func() error { cancel(); return nil }, context.Canceled},
	} {
		backup := &backupSink{before: c.interrupt}
		tarntest.ExpectError(t, a.Backup(c.ctx, backup), c.want)
		kv, err := memkv.NewDisk().Open()
		tarntest.Must(t, err)
		tarntest.ExpectError(t, tarn.Restore(t.Context(), backup, kv), tarn.ErrCorrupt)
	}
	tarntest.Must(t, a.publish(t.Context(), 2)) // the engine is none the worse
}

// An unlockedKV closes without waiting for a Scan, as a user's adapter may.
type unlockedKV struct{ storage.KV }

func (unlockedKV) Close() error { return nil }

func TestCloseEndsABackup(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := openArchive(t, func() (storage.KV, error) {
			kv, err := memkv.NewDisk().Open()
			return unlockedKV{kv}, err
		})
		tarntest.Must(t, a.publish(t.Context(), 1))
		tarntest.ExpectError(t, a.Backup(t.Context(), &backupSink{before: func() error {
			defer synctest.Wait()
			return a.Close()
		}}), tarn.ErrClosed)
	})
}

func TestStoreDoesNotOpenAfterAFailedRestore(t *testing.T) {
	a := openArchive(t, memkv.NewDisk().Open)
	var backup bytes.Buffer
	tarntest.Must(t, errors.Join(a.publish(t.Context(), 1), a.Backup(t.Context(), &backup)))
	onEachEngine(t, func(t *testing.T, open func() (storage.KV, error), _ string) {
		kv, err := open()
		tarntest.Must(t, err)
		tarntest.ExpectError(t, tarn.Restore(t.Context(), bytes.NewReader(backup.Bytes()[:backup.Len()-1]), kv), tarn.ErrCorrupt)
		_, err = tarn.OpenKV(kv)
		tarntest.ExpectError(t, err, tarn.ErrCorrupt)

		restored := restoreArchive(t, backup.Bytes(), open)
		restored.expectEdition(t, 1)
		tarntest.Must(t, errors.Join(restored.publish(t.Context(), 2), restored.Close()))

		// Nor does a restore replace a store that is whole.
		kv, err = open()
		tarntest.Must(t, err)
		tarntest.ExpectError(t, tarn.Restore(t.Context(), bytes.NewReader(backup.Bytes()), kv), fs.ErrExist)
		openArchive(t, func() (storage.KV, error) { return kv, nil }).expectEdition(t, 2)
	})
}

func TestDamageIsNamedByVerifyAndKeptByBackup(t *testing.T) {
	onEachEngine(t, func(t *testing.T, open func() (storage.KV, error), _ string) {
		a := openArchive(t, open)
		tarntest.Must(t, errors.Join(a.publish(t.Context(), 1), a.Verify(t.Context()), a.Close()))
		a = openArchive(t, func() (storage.KV, error) {
			kv, err := open()
			tarntest.Must(t, err)
			key := record.NewKey("", "", "pages/7").Own(record.TypeDocument)
			return kv, kv.Apply([]storage.Write{{Key: key, Value: []byte("mould")}})
		})
		err := a.Verify(t.Context())
		if tarntest.ExpectError(t, err, tarn.ErrCorrupt); !strings.Contains(err.Error(), "pages/7") {
			t.Errorf("%q does not name the document", err)
		}
		var backup bytes.Buffer
		tarntest.ExpectError(t, a.Backup(t.Context(), &backup), tarn.ErrCorrupt)

		restored := restoreArchive(t, backup.Bytes(), memkv.NewDisk().Open)
		tarntest.ExpectFailure(t, restored.pages.At("7"), tarn.ErrCorrupt)
		tarntest.Expect(t, tarn.Field[int](restored.pages.At("8"), "Edition"), 1)
		tarntest.Must(t, errors.Join(restored.publish(t.Context(), 2), restored.Verify(t.Context()))) // a write mends it
		restored.expectEdition(t, 2)
	})
}

func TestCompactShrinksTheFilesAndKeepsTheData(t *testing.T) {
	onEachEngine(t, func(t *testing.T, open func() (storage.KV, error), dir string) {
		size := func() (total int64) {
			tarntest.Must(t, filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
				if err == nil && info.Name() != "DISCARD" { // Badger's, of a fixed size
					total += info.Size()
				}
				return err
			}))
			return total
		}
		a, ctx := openArchive(t, open), t.Context()
		scrap := tarn.NewCollection[[]byte](a.Engine, "scrap")
		tarntest.Must(t, a.publish(ctx, 1))
		tarntest.Update(t, a.Engine, func(tx *tarn.Tx) {
			noise, text := rand.NewChaCha8([32]byte{}), make([]byte, 4<<10)
			for i := range 8 * archivePages {
				_, _ = noise.Read(text)
				scrap.Put(tx, fmt.Sprint(i), text)
			}
		})
		tarntest.Must(t, a.Close())
		before := size()

		a = openArchive(t, open)
		tarntest.Update(t, a.Engine, func(tx *tarn.Tx) {
			for i := range 8 * archivePages {
				tarn.NewCollection[[]byte](a.Engine, "scrap").Delete(tx, fmt.Sprint(i))
			}
		})
		tarntest.Must(t, errors.Join(a.Compact(ctx), a.Close()))
		if after := size(); after > before/3 {
			t.Errorf("the files went from %d to %d bytes, and the data to a ninth", before, after)
		}
		a = openArchive(t, open)
		a.expectEdition(t, 1)
		a.ran.Expect(t)
		tarntest.Must(t, a.Verify(ctx))
	})
}

func TestMaintenanceWithoutAStoreWithinARunAndAfterClose(t *testing.T) {
	tarntest.On(t, func(t *testing.T, s *tarntest.Store) {
		db := s.Open()
		backup := func(ctx context.Context) error { return db.Backup(ctx, io.Discard) }
		if err := backup(t.Context()); errors.Is(err, errors.ErrUnsupported) != (s.New == nil) {
			t.Errorf("Backup returned %v", err)
		}
		tarntest.Must(t, errors.Join(db.Verify(t.Context()), db.Compact(t.Context()), db.Collect(t.Context())))
		calls := []func(context.Context) error{backup, db.Verify, db.Compact, db.Collect}
		for _, call := range calls {
			tarntest.ExpectError(t, db.View(t.Context(), func(*tarn.Tx) error { return call(t.Context()) }), tarn.ErrReentrant)
		}
		s.Close()
		for _, call := range calls {
			tarntest.ExpectError(t, call(t.Context()), tarn.ErrClosed)
		}
	}, tarntest.Memory, tarntest.Fake)
}
