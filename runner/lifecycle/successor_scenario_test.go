package lifecycle_test

import (
	"errors"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/outbox"
)

type wallet struct {
	paid     tarn.Cell[int]
	pay, ask tarn.Stream[int, int]
}

func wallets(db *tarn.Engine) tarn.Pattern[int, wallet] {
	return tarn.Define(db, "wallet", func(p *tarn.Piece, base int) (w wallet) {
		w.paid = tarn.NewCell[int](p, "paid")
		add := func(tx *tarn.Tx, n int) (int, error) {
			w.paid.Set(tx, w.paid.Get(tx)+n)
			return base + w.paid.Get(tx), nil
		}
		w.pay = tarn.Handle(p, "pay", add)
		answered := tarn.Handle(p, "answered", func(tx *tarn.Tx, a outbox.Answer[int, int]) (int, error) { return add(tx, a.Value) })
		w.ask = tarn.Handle(p, "ask", func(tx *tarn.Tx, n int) (int, error) {
			outbox.New[int, int](p, "bank").Ask(tx, n, answered)
			return 0, nil
		})
		return w
	})
}

func startWallet(t *scenario.Trial, p tarn.Pattern[int, wallet], base int) wallet {
	t.Helper()
	w, err := p.Start(t.Context(), "x", base)
	t.Must(err)
	return w
}

func TestASuccessorInheritsNoQueuedEvent(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		p := wallets(db)
		old := startWallet(t, p, 0)
		tt.Update(t, db, func(tx *tarn.Tx) { old.pay.Emit(tx, 40) }) // which waits for Resume
		t.Must(p.Delete(t.Context(), "x"))
		next := startWallet(t, p, 0)
		t.Idle(db)
		tt.Expect(t, next.paid, 0)
		t.ExpectReported(tarn.ErrNoHandler)
	})
}

func TestASuccessorInheritsNoAnswer(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		p, bank := wallets(db), outbox.New[int, int](db, "bank")
		answer := func() {
			r, err := bank.Take(t.Context())
			t.Must(errors.Join(err, bank.Resolve(t.Context(), r.ID, r.Value), db.Idle(t.Context())))
		}
		_, err := startWallet(t, p, 0).ask.Call(t.Context(), 50)
		t.Must(errors.Join(err, p.Delete(t.Context(), "x")))
		next := startWallet(t, p, 0)
		answer()
		tt.Expect(t, next.paid, 0)
		t.ExpectReported(tarn.ErrNoHandler)

		// Stopping a piece does not make it another.
		_, err = next.ask.Call(t.Context(), 7)
		t.Must(errors.Join(err, p.Stop(t.Context(), "x")))
		startWallet(t, p, 0)
		answer()
		tt.Expect(t, next.paid, 7)
	})
}

func TestASuccessorInheritsNoKey(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		p := wallets(db)
		pay := func(w wallet, n, want int) {
			t.Helper()
			got, err := w.pay.Call(t.Context(), n, tarn.Key("k"))
			t.Must(err)
			scenario.Equal(t, "the answer", got, want)
		}
		old := startWallet(t, p, 100)
		pay(old, 1, 101)
		t.Must(p.Delete(t.Context(), "x"))
		pay(old, 1, 101) // a repeat, for as long as there is no other
		next := startWallet(t, p, 500)
		pay(next, 7, 507)
		pay(next, 7, 507)
		tt.Expect(t, next.paid, 7)
	})
}
