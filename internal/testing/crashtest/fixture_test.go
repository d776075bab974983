package crashtest

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/backends"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/internal/maintain"
	"github.com/tarn-go/tarn/internal/testing/backendtest"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/storage"
)

var (
	generate  = flag.Bool("generate", false, "write the stores in testdata")
	overwrite = flag.Bool("overwrite", false, "let -generate replace them; never for a format that has been released")
)

const fixtures = "testdata/format1"

func fixture(name string) string { return filepath.Join(fixtures, name+".gz") }

// everyKind is a document with every kind of value.
var everyKind = storage.Map(map[string]storage.Value{
	"null": storage.Null(), "bool": storage.Bool(true), "int": storage.Int(-1 << 63), "uint": storage.Uint(1<<64 - 1),
	"float": storage.Float(0.1), "text": storage.String("\x00\xff/é"), "bytes": storage.Bytes([]byte{0, 1}),
	"list": storage.List(storage.List(), storage.Link(tarn.Address{Space: "s", Scope: "p", ID: "i", Path: []string{"0"}})),
})

// A shop is the program that wrote the fixtures. It must not change.
type shop struct {
	ran                        tarntest.Log
	prices                     tarn.Collection[int]
	secret, alias, side, x, y  tarn.Cell[int]
	kinds                      tarn.Cell[tarn.Value]
	total, hidden, keys, after tarn.Computed[int]
	marked, journaled          tarn.Computed[int]
	spawner, parent, broken    tarn.Computed[int]
	dear                       tarn.Collection[int]
	double                     tarn.Family[int]
	order                      tarn.Pattern[int, tarn.Ref[int]]
	pay                        tarn.Stream[int, int]
}

func openShop(db *tarn.Engine) *shop {
	cell := func(id string) tarn.Cell[int] { return tarn.NewCell[int](db, id) }
	s := &shop{
		prices: tarn.NewCollection[int](db, "prices"), kinds: tarn.NewCell[tarn.Value](db.Space("other"), "kinds"),
		secret: cell("secret"), alias: cell("alias"), side: cell("side"), x: cell("x"), y: cell("y"),
	}
	compute := func(o tarn.Owner, id string, fn func(*tarn.Tx) int, opts ...tarn.NodeOption) tarn.Computed[int] {
		return tarn.Compute(o, id, func(tx *tarn.Tx) (int, error) { s.ran.Add(id); return fn(tx), nil }, opts...)
	}
	s.total = compute(db, "total", func(tx *tarn.Tx) int {
		s.side.Set(tx, tarn.Field[int](s.kinds, "int").Get(tx)>>62)
		return sum(s.prices.All(tx))
	}, tarn.Writes(s.side))
	s.hidden = compute(db, "hidden", s.alias.Get)
	s.keys = compute(db, "keys", func(tx *tarn.Tx) int { return len(s.kinds.Keys(tx)) + len(slices.Collect(s.prices.Keys(tx))) })
	s.double = tarn.NewFamily(db, "double", func(tx *tarn.Tx, key string) (int, error) {
		s.ran.Add("double")
		return 2 * s.prices.At(key).Get(tx), nil
	})
	s.after = compute(db, "after", func(tx *tarn.Tx) int { return s.total.Get(tx) + s.double.At("tea").Get(tx) })
	s.marked, s.journaled = compute(db, "marked", s.x.Get), compute(db, "journaled", s.y.Get)
	s.order = tarn.Define(db, "order", func(p *tarn.Piece, n int) tarn.Ref[int] {
		return compute(p, "cost", func(tx *tarn.Tx) int { return n * s.total.Get(tx) }, tarn.Eager()).Ref
	})
	s.spawner = compute(db, "spawner", func(tx *tarn.Tx) int { s.order.Spawn(tx, "child", 4); return 4 })
	s.parent = compute(db, "parent", func(tx *tarn.Tx) int { return compute(tx, "child", s.secret.Get).Get(tx) })
	s.broken = tarn.Compute(db, "broken", func(*tarn.Tx) (int, error) { s.ran.Add("broken"); return 0, errRefused })
	s.dear = tarn.Derive(db, "dear", s.prices, func(_ *tarn.Tx, _ string, price int) (int, bool, error) {
		s.ran.Add("dear")
		return price, price > 3, nil
	})
	tarn.Effect(db, "announce", func(tx *tarn.Tx) error { s.ran.Add("announce ", s.prices.At("jam").Get(tx)); return nil }, tarn.Resumed())
	s.pay = tarn.Handle(db, "pay", func(_ *tarn.Tx, n int) (int, error) {
		if s.ran.Add("pay ", n); n < 0 {
			return 0, errRefused
		}
		return n + 1, nil
	})
	return s
}

// runShop keeps receipts for as long as a fixture may be read.
func runShop(t *testing.T, open opener, fn func(*tarn.Engine)) {
	t.Helper()
	kv, err := open()
	must(t, err)
	db, err := tarn.OpenKV(kv, tarn.WithVersion("1"), tarn.WithReceiptRetention(200*365*24*time.Hour))
	must(t, err)
	defer func() { must(t, db.Close()) }()
	fn(db)
}

func (s *shop) expectResults(t *testing.T) {
	t.Helper()
	for want, r := range map[int]tarn.Ref[int]{
		7: s.total.Ref, -2: s.side.Ref, 42: s.hidden.Ref, 10: s.keys.Ref, 13: s.after.Ref, 1: s.marked.Ref, 2: s.journaled.Ref,
		4: s.dear.At("jam"), 0: s.dear.At("tea"),
	} {
		tarntest.Expect(t, r, want)
	}
	tarntest.Expect(t, s.spawner, 4)
}

// expectRerun reads what no restart spares a run: a failure, and the parent of a closure.
func (s *shop) expectRerun(t *testing.T) {
	t.Helper()
	tarntest.ExpectFailure(t, s.broken, errRefused)
	tarntest.Expect(t, s.parent, 42)
}

// stock returns a store with every kind of record.
func stock(t *testing.T) *memkv.Disk {
	ctx, disk := t.Context(), memkv.NewDisk()
	runShop(t, disk.Open, func(db *tarn.Engine) {
		s := openShop(db)
		tarntest.Update(t, db, func(tx *tarn.Tx) {
			s.prices.Put(tx, "tea", 3)
			s.prices.Put(tx, "jam", 4)
			s.kinds.Set(tx, everyKind)
			s.secret.Set(tx, 42)
			tx.Label(s.secret, "private")
			s.alias.Link(tx, s.secret)
			s.x.Set(tx, 1)
			s.y.Set(tx, 2)
			s.order.Spawn(tx, "running", 2)
			s.order.Spawn(tx, "stopped", 3)
		})
		must(t, s.order.Stop(ctx, "stopped"))
		s.expectResults(t)
		s.expectRerun(t)
		s.marked.SetThrottle(time.Nanosecond)
		s.keys.SetDebounce(time.Nanosecond)
		s.hidden.Pause()
		_, handled := s.pay.Send(ctx, 1, tarn.Key("handled"))
		_, failed := s.pay.Send(ctx, -1, tarn.Key("failed"))
		_, unhandled := db.QueueEvent(ctx, tarn.Address{ID: "refund"}, storage.Int(5), tarn.Key("unhandled"))
		must(t, errors.Join(handled, failed, unhandled, db.Idle(ctx)))
	})
	// Changing a value and changing it back leaves doubt, but nothing to run.
	runShop(t, disk.Open, func(db *tarn.Engine) {
		tarntest.Set(t, tarn.NewCell[int](db, "x"), 0)
		tarntest.Set(t, tarn.NewCell[int](db, "x"), 1)
	})
	runShop(t, disk.Open, func(db *tarn.Engine) {
		tarntest.Set(t, tarn.NewCell[int](db, "y"), 0)
		tarntest.Update(t, db, func(tx *tarn.Tx) {
			tarn.NewCell[int](db, "y").Set(tx, 2)
			tx.QueueEvent(tarn.Address{ID: "pay"}, storage.Int(9))
		})
		disk = disk.Clone()
	})
	// A crash leaves such an entry just after a family was redefined.
	apply(t, disk.Open, record.Seal(record.JournalKey(0, record.Under(record.NewKey("", "", "double/"))), nil))
	return disk
}

func writeFixture(t *testing.T, name string, write func(io.Writer) error) {
	var b bytes.Buffer
	z := gzip.NewWriter(&b)
	must(t, errors.Join(write(z), z.Close(), os.MkdirAll(fixtures, 0o755), os.WriteFile(fixture(name), b.Bytes(), 0o644)))
}

func readFixture(t *testing.T, name string) io.Reader {
	b, err := os.ReadFile(fixture(name))
	must(t, err)
	z, err := gzip.NewReader(bytes.NewReader(b))
	must(t, err)
	return z
}

func writeFixtures(t *testing.T) {
	if _, err := os.Stat(fixtures); err == nil && !*overwrite {
		t.Fatalf("%s exists; add -overwrite only if its format has not been released", fixtures)
	}
	disk := stock(t)
	resumeShop(t, disk.Clone().Open) // before anything is replaced
	from, err := disk.Open()
	must(t, err)
	writeFixture(t, "backup", func(w io.Writer) error { _, err := maintain.Backup(t.Context(), from, w); return err })
	for _, e := range backends.All {
		dir := t.TempDir()
		to, err := e.Open(filepath.Join(dir, "store"), false)
		must(t, err)
		_, err = maintain.Copy(t.Context(), from, replica.Embedded(to))
		must(t, errors.Join(err, to.Close()))
		writeFixture(t, e.Name+".tar", func(w io.Writer) error {
			archive := tar.NewWriter(w)
			return errors.Join(archive.AddFS(os.DirFS(dir)), archive.Close())
		})
	}
}

func unpack(t *testing.T, r io.Reader) backendtest.Image {
	im := backendtest.Image{}
	for archive := tar.NewReader(r); ; {
		h, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return im
		}
		if must(t, err); h.Typeflag == tar.TypeReg {
			im[h.Name], err = io.ReadAll(archive)
			must(t, err)
		}
	}
}

func TestStoresOfFormat1KeepOpening(t *testing.T) {
	if *generate {
		writeFixtures(t)
	}
	eachEngine(t, func(t *testing.T, e backends.Backend, path string) {
		unpack(t, readFixture(t, e.Name+".tar")).Restore(t, path)
		resumeShop(t, writer(e, path))
	})
	t.Run("backup", func(t *testing.T) {
		disk := memkv.NewDisk()
		kv, err := disk.Open()
		must(t, err)
		must(t, errors.Join(tarn.Restore(t.Context(), readFixture(t, "backup"), kv), kv.Close()))
		resumeShop(t, disk.Open)
	})
}

func resumeShop(t *testing.T, open opener) {
	ctx := t.Context()
	must(t, verify(ctx, open))
	want := []string{
		"!", "$expiry", "$lanes", "$patterns", "$pieces", "$queue", "$receipts", "$standing",
		"d", "failed", "g", "handled", "j*", "j1", "o", "queued", "rs", "rw", "s", "unhandled",
	}
	if got := kindsOfRecord(t, copyOf(t, open)); !slices.Equal(got, want) {
		t.Errorf("the store holds %q, want %q", got, want)
	}
	runShop(t, open, func(db *tarn.Engine) {
		s := openShop(db)
		s.expectResults(t)
		cost := func(id string) tarn.Cell[int] {
			return tarn.At[int](db, tarn.Address{Scope: "order/" + id, ID: "cost"})
		}
		tarntest.Expect(t, cost("running"), 14)
		tarntest.Expect(t, cost("child"), 28)
		tarntest.ExpectFailure(t, cost("stopped"), tarn.ErrRemoved)
		must(t, s.expectDocuments(ctx, db))
		s.ran.Expect(t)
		s.expectRerun(t)
		s.ran.Expect(t, "broken", "parent")

		must(t, db.Idle(ctx))
		if n, err := s.pay.Call(ctx, 100, tarn.Key("handled")); n != 2 || err != nil {
			t.Errorf("the handled event gave %d, %v", n, err)
		}
		if _, err := s.pay.Call(ctx, 100, tarn.Key("failed")); err == nil {
			t.Error("the failed event has succeeded")
		}
		refund := tarn.Handle(db, "refund", func(_ *tarn.Tx, n int) (int, error) { s.ran.Add("refund ", n); return n, nil })
		id, err := refund.Send(ctx, 100, tarn.Key("unhandled"))
		must(t, errors.Join(err, refund.Retry(ctx, id), db.Idle(ctx)))
		s.ran.Expect(t, "pay 9", "refund 5")

		// The stored index still leads from a change to its readers.
		tarntest.Update(t, db, func(tx *tarn.Tx) { s.prices.Put(tx, "tea", 5) })
		tarntest.Expect(t, s.after, 19)
		s.ran.ExpectInAnyOrder(t, "total", "cost", "cost", "double", "after")
	})
}

func (s *shop) expectDocuments(ctx context.Context, db *tarn.Engine) error {
	return db.View(ctx, func(tx *tarn.Tx) error {
		if got := tx.Read(s.kinds.Address()); !got.Equal(everyKind) {
			return fmt.Errorf("the document is %v, want %v", got, everyKind)
		}
		if s.hidden.Get(tx); !slices.Equal(tx.Labels(), []string{"private"}) {
			return fmt.Errorf("the result has the labels %q", tx.Labels())
		}
		return nil
	})
}

func kindsOfRecord(t *testing.T, disk *memkv.Disk) []string {
	kinds := map[string]bool{}
	for _, w := range records(t, disk) {
		switch e := record.Parse(w.Key); {
		case e.Type == record.TypeReader || e.Type == record.TypeJournal:
			kinds[string(w.Key[:2])] = true
		case e.Type == record.TypeDocument && e.Key.System():
			d, err := record.DecodeDocument(e.Key, w.Key, w.Value)
			must(t, err)
			kinds[e.Key.Address().Scope], kinds[string(record.ReceiptOf(d.Value).State)] = true, true
		default:
			kinds[string(e.Type)] = true
		}
	}
	delete(kinds, "")
	return slices.Sorted(maps.Keys(kinds))
}
