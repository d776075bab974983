package introspection_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/introspection"
)

func watch(db *tarn.Engine, r tarn.Ref[int], opts ...tarn.NodeOption) *tarn.Node {
	return tarn.Effect(db, "show", func(tx *tarn.Tx) error { r.Get(tx); return nil }, opts...)
}

func TestWhyLeadsFromTheChangedSource(t *testing.T) {
	onEngines(t, func(t *testing.T, s *tarntest.Store) {
		db, log := s.Open(), new(tarntest.Log)
		price, tax := tarn.Field[int](tarn.NewCell[tarn.Value](db, "item"), "price"), tarn.NewCell[int](db, "tax")
		total := sum(db, log, "total", sum(db, log, "levy", tax.Ref).Ref, sum(db, log, "net", price.Ref).Ref)
		tarntest.Expect(t, total, 0)
		tarntest.Set(t, price, 5)
		log.Take()

		liveAndClosed(t, s, db, func(in *introspection.Inspector) {
			expectNodes(t, in, introspection.NodeQuery{}, "levy clean", "net stale", "total suspect")
			expectWhy(t, in, "total",
				"item#price [] changed, and is now 5",
				"net [stale] it read item#price, which has changed since",
				"total [suspect] it read net, which is not up to date")
			expectText(t, expectWhy(t, in, "item", "item [] it is source data"), "Stale among its readers: net.")
			expectWhy(t, in, "levy", "levy [clean] nothing that it read has changed since it last ran")
		})
		log.Expect(t)
	})
}

func TestWhySaysWhatCausedTheLastRun(t *testing.T) {
	onEngines(t, func(t *testing.T, s *tarntest.Store) {
		db, log := s.Open(), new(tarntest.Log)
		a, b := tarn.NewCell[int](db, "a"), tarn.NewCell[int](db, "b")
		effect := watch(db, sum(db, log, "both", a.Ref, b.Ref).Ref)
		in := introspection.New(db)
		for i, cell := range []tarn.Cell[int]{a, b} {
			tarntest.Set(t, cell, i+1)
			notes := expectWhy(t, in, "show",
				fmt.Sprintf("%s [] changed, and is now %d", cell.Address(), i+1),
				fmt.Sprintf("both [clean] it last ran because %s changed", cell.Address()),
				"show [clean] it last ran because both changed")
			expectLines(t, []string{notes}, "")
		}
		effect.Remove()
		expectText(t, expectWhy(t, in, "both", "b [] changed, and is now 2", "both [clean] it last ran because b changed"), "It is dormant")
	})
}

func TestWhyFindsTheFirstToFail(t *testing.T) {
	onEngines(t, func(t *testing.T, s *tarntest.Store) {
		db := s.Open()
		broken := errors.New("100% broken")
		inner := tarn.Compute(db, "inner", func(*tarn.Tx) (int, error) { return 0, broken })
		tarntest.ExpectFailure(t, sum(db, new(tarntest.Log), "outer", inner.Ref), broken)

		liveAndClosed(t, s, db, func(in *introspection.Inspector) {
			expectText(t, expectWhy(t, in, "outer",
				"inner [failed] its run failed: 100% broken",
				"outer [failed] it read inner, which failed"), "It runs again when an input changes")
		})
	})
}

func TestWhyNamesARangeThatGainedAMember(t *testing.T) {
	onStores(t, func(t *testing.T, s *tarntest.Store) {
		db := s.Open()
		items := tarn.NewCollection[int](db, "items")
		between := func(id, from, to string) {
			tarntest.Expect(t, tarn.Compute(db, id, func(tx *tarn.Tx) (n int, _ error) {
				for range items.Range(tx, from, to) {
					n++
				}
				return n, nil
			}), 0)
		}
		between("early", "a", "m")
		between("late", "m", "")
		tarntest.Update(t, db, func(tx *tarn.Tx) { items.Put(tx, "pear", 1) })

		expectNodes(t, introspection.New(db), introspection.NodeQuery{}, "early clean", "late stale")
		closed(t, s, func(in *introspection.Inspector) {
			expectNodes(t, in, introspection.NodeQuery{}, "early clean", "late stale")
			expectWhy(t, in, "late", "items/* [] a member was added, changed or removed", "late [stale] it read items/*, which has changed since")
			expectText(t, expectWhy(t, in, "items/pear", "items/pear [] it is source data"), "Stale among its readers: late.")
		})
	})
}

func TestWhyExplainsAGate(t *testing.T) {
	onStores(t, func(t *testing.T, s *tarntest.Store) {
		db := s.Open()
		n := tarn.NewCell[int](db, "n")
		watch(db, n.Ref, tarn.Debounce(time.Second))
		held := sum(db, new(tarntest.Log), "held", n.Ref)
		tarntest.Expect(t, held, 0)
		held.Pause()
		tarntest.Set(t, n, 1)

		in := introspection.New(db)
		expectText(t, expectWhy(t, in, "show", "n [] changed, and is now 1", "show [gated] it read n, which has changed since"),
			"Its gate is closed until 2000-01-01 00:00:01.000 UTC, by a debounce of 1s.")
		liveAndClosed(t, s, db, func(in *introspection.Inspector) {
			expectText(t, expectWhy(t, in, "held", "n [] changed, and is now 1", "held [gated] it read n, which has changed since"), "It is paused")
		})
	})
}

func TestWhyTellsOfNewCode(t *testing.T) {
	onStores(t, func(t *testing.T, s *tarntest.Store) {
		log := new(tarntest.Log)
		define := func(version string) (*tarn.Engine, tarn.Computed[int]) {
			db := s.Open(tarn.WithVersion("stable"))
			base := tarn.Compute(db, "base", func(*tarn.Tx) (int, error) { return 1, nil }, tarn.Version(version))
			return db, sum(db, log, "top", base.Ref)
		}
		_, top := define("1")
		tarntest.Expect(t, top, 1)
		db, _ := define("2")
		sum(db, log, "unread")

		in := introspection.New(db)
		expectWhy(t, in, "top", "base [stale] its code has changed from v:1 to v:2", "top [suspect] it read base, which is not up to date")
		expectWhy(t, in, "unread", "unread [new] nothing has needed it yet")
		log.Expect(t, "top")
	})
}

func TestWhyShortensALongChain(t *testing.T) {
	const length = 300
	onEngines(t, func(t *testing.T, s *tarntest.Store) {
		db, log := s.Open(), new(tarntest.Log)
		source := tarn.NewCell[int](db, "source")
		last := source.Ref
		for i := range length {
			last = sum(db, log, fmt.Sprint("n", i), last).Ref
		}
		tarntest.Expect(t, last, 0)
		tarntest.Set(t, source, 1)

		liveAndClosed(t, s, db, func(in *introspection.Inspector) {
			x, err := in.Why(t.Context(), last.Address().String())
			tarntest.Must(t, err)
			expectLines(t, []string{x.Chain[0].ID, x.Chain[len(x.Chain)-1].ID, fmt.Sprint(len(x.Chain), x.Omitted)}, "source", "n299", "50 251")
		})
	})
}

func TestWhyTellsOfAPieceThatWasLookedUp(t *testing.T) {
	onEngines(t, func(t *testing.T, s *tarntest.Store) {
		db := s.Open()
		orders := defineOrders(t, db, 1)
		tarntest.Expect(t, tarn.Compute(db, "known", func(tx *tarn.Tx) (bool, error) {
			_, ok := orders.Lookup(tx, "7")
			return ok, nil
		}), false)
		_, err := orders.Start(t.Context(), "7", 0)
		tarntest.Must(t, err)

		liveAndClosed(t, s, db, func(in *introspection.Inspector) {
			x, err := in.Why(t.Context(), "known")
			tarntest.Must(t, err)
			expectLines(t, []string{string(x.Status), x.Chain[0].Reason}, "stale", "the piece was started, stopped or deleted")
		})
	})
}
