package maintain_test

import (
	"bytes"
	"errors"
	"maps"
	"slices"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/internal/maintain"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/storage"
)

var must = tarntest.Must

// records are all that a store holds.
type records map[string][]byte

func read(t testing.TB, store storage.Reader) records {
	t.Helper()
	r := records{}
	must(t, store.Scan(nil, nil, func(key, value []byte) bool { r[string(key)] = bytes.Clone(value); return true }))
	return r
}

func (r records) keys() []string { return slices.Sorted(maps.Keys(r)) }

// with returns a copy of r after the writes.
func (r records) with(writes ...storage.Write) records {
	r = maps.Clone(r)
	for _, w := range writes {
		if r[string(w.Key)] = w.Value; w.Delete {
			delete(r, string(w.Key))
		}
	}
	return r
}

// store returns an open store that holds r.
func (r records) store(t testing.TB) storage.Authority {
	t.Helper()
	kv, err := memkv.NewDisk().Open()
	must(t, err)
	var writes []storage.Write
	for _, key := range r.keys() {
		writes = append(writes, storage.Write{Key: []byte(key), Value: r[key]})
	}
	must(t, kv.Apply(writes))
	return replica.Embedded(kv)
}

func (r records) expectIn(t testing.TB, store storage.Reader) {
	t.Helper()
	if got := read(t, store); !maps.EqualFunc(got, r, bytes.Equal) {
		t.Fatalf("the store holds\n%.80q, want\n%.80q, with the same values", got.keys(), r.keys())
	}
}

// sources returns all but the derived records and the receipts.
func (r records) sources() records {
	r = maps.Clone(r)
	maps.DeleteFunc(r, func(key string, value []byte) bool {
		e := record.Parse([]byte(key))
		d, _ := record.DecodeDocument(e.Key, []byte(key), value)
		return e.Type != record.TypeDocument || d.Writer != nil || e.Key.Address().Scope == record.ScopeExpiry
	})
	return r
}

type keptOpen struct{ storage.KV }

func (keptOpen) Close() error { return nil }

// run calls fn with an engine on a store that holds r, and returns what it left.
func (r records) run(t testing.TB, fn func(*tarn.Engine)) records {
	t.Helper()
	store := r.store(t)
	db, err := tarn.OpenKV(keptOpen{tarntest.AsKV(store)}, tarn.WithVersion("1"))
	must(t, err)
	defer func() { _ = db.Close() }()
	fn(db)
	must(t, db.Close())
	return read(t, store)
}

func expectSound(t testing.TB, store storage.Reader) {
	t.Helper()
	report, err := maintain.Verify(t.Context(), store)
	if must(t, errors.Join(err, report.Err())); report.Leftovers.Count > 0 {
		t.Fatalf("leftovers: %q", report.Leftovers.First)
	}
}

func key(id string) record.Key { return record.NewKey("", "", id) }

// A shop is a small program with most kinds of record.
type shop struct {
	ran           tarntest.Log
	x, side       tarn.Cell[int]
	items         tarn.Collection[int]
	double, total tarn.Computed[int]
	cart          tarn.Pattern[int, tarn.Cell[int]]
}

func openShop(db *tarn.Engine) *shop {
	s := &shop{x: tarn.NewCell[int](db, "x"), side: tarn.NewCell[int](db, "side"), items: tarn.NewCollection[int](db, "items")}
	s.double = tarn.Compute(db, "double", func(tx *tarn.Tx) (int, error) {
		s.ran.Add("double")
		s.side.Set(tx, -s.x.Get(tx))
		return 2 * s.x.Get(tx), nil
	}, tarn.Writes(s.side), tarn.Version("2"))
	s.total = tarn.Compute(db, "total", func(tx *tarn.Tx) (int, error) {
		s.ran.Add("total")
		return s.double.Get(tx) + sum(tx, s.items), nil
	})
	s.cart = tarn.Define(db, "cart", func(p *tarn.Piece, _ int) tarn.Cell[int] { return tarn.NewCell[int](p, "count") })
	return s
}

func sum(tx *tarn.Tx, c tarn.Collection[int]) (total int) {
	for _, v := range c.All(tx) {
		total += v
	}
	return total
}

// stock returns the store of a shop whose total is 16. It has one event in each state.
func stock(t testing.TB) records {
	t.Helper()
	return records{}.run(t, func(db *tarn.Engine) {
		s := openShop(db)
		tarntest.Update(t, db, func(tx *tarn.Tx) {
			s.x.Set(tx, 3)
			s.items.Put(tx, "tea", 10)
			s.cart.Spawn(tx, "1", 0).Set(tx, 5)
		})
		tarntest.Expect(t, s.total, 16)
		pay := tarn.Handle(db, "pay", func(_ *tarn.Tx, ok bool) (bool, error) {
			if !ok {
				return false, errors.New("declined")
			}
			return true, nil
		})
		_, handled := pay.Send(t.Context(), true)
		_, failed := pay.Send(t.Context(), false)
		_, unhandled := db.QueueEvent(t.Context(), tarn.Address{ID: "refund"}, storage.Null())
		must(t, errors.Join(handled, failed, unhandled, db.Idle(t.Context())))
	}).run(t, func(db *tarn.Engine) {
		tarntest.Update(t, db, func(tx *tarn.Tx) { tx.QueueEvent(tarn.Address{ID: "pay"}, storage.Bool(true)) })
	})
}

// receipt returns the key and the content of the receipt in a state.
func (r records) receipt(t testing.TB, state record.State) (record.Key, record.Receipt) {
	t.Helper()
	for key, value := range r {
		if k := record.Parse([]byte(key)).Key; k.Address().Scope == record.ScopeReceipts {
			d, err := record.DecodeDocument(k, []byte(key), value)
			if must(t, err); record.ReceiptOf(d.Value).State == state {
				return k, record.ReceiptOf(d.Value)
			}
		}
	}
	t.Fatalf("no receipt is %s", state)
	return "", record.Receipt{}
}

func (r records) expiry(t testing.TB, state record.State) record.Key {
	t.Helper()
	k, receipt := r.receipt(t, state)
	return record.ExpiryKey("", receipt.At, k.Address().ID)
}

func put(k record.Key, v storage.Value) storage.Write {
	return record.EncodeDocument(k, record.Document{Value: v})
}

func drop(k record.Key) storage.Write { return record.Erase(k.Own(record.TypeDocument)) }
