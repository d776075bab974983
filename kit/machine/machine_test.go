package machine_test

import (
	"errors"
	"testing"
	"testing/synctest"

	"go.uber.org/goleak"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/engine/core"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/machine"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type (
	door = machine.Machine[string, string]
	move = machine.Transition[string, string]
)

func swing(state, event string) (string, bool) {
	to, ok := map[string]string{
		"shut open": "ajar", "ajar close": "shut", "shut lock": "locked", "locked unlock": "shut", "shut knock": "shut",
	}[state+" "+event]
	return to, ok
}

func send(t *testing.T, m *door, event string, want bool, opts ...tarn.SendOption) {
	t.Helper()
	if got, err := m.Send(t.Context(), event, opts...); got != want || err != nil {
		t.Fatalf("Send(%s) = %v, %v; want %v", event, got, err, want)
	}
}

func TestSendAcceptsOrRejectsAndTheStateSurvivesRestart(t *testing.T) {
	tt.Durable(t, func(t *testing.T, s *tt.Store) {
		m := machine.New(s.Open(), "door", "shut", swing)
		tt.Expect(t, m.State(), "shut")
		send(t, m, "close", false)
		send(t, m, "open", true, tarn.Key("once"))
		m = machine.New(s.Open(), "door", "shut", swing)
		send(t, m, "open", true, tarn.Key("once"))
		send(t, m, "open", false)
		tt.Expect(t, m.State(), "ajar")
		tt.Expect(t, m.Is("ajar"), true)
		tt.Expect(t, m.Is("shut"), false)
	})
}

func TestIsWakesItsReadersOnlyOnEntryAndExit(t *testing.T) {
	tt.On(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		db := s.Open()
		m := machine.New(db, "door", "shut", swing)
		tarn.Effect(db, "lamp", func(tx *tarn.Tx) error { log.Add(m.Is("locked").Get(tx)); return nil })
		for _, event := range []string{"open", "close", "knock", "lock", "unlock"} {
			send(t, m, event, true)
		}
		log.Expect(t, "false", "true", "false")
	}, tt.Memory)
}

func TestHooksRunInOrderAndAnErrorUndoesTheTransition(t *testing.T) {
	tt.On(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		db, jammed := s.Open(), errors.New("jammed")
		last := tarn.NewCell[string](db, "last")
		note := func(what string) func(*tarn.Tx, move) error {
			return func(tx *tarn.Tx, m move) error { log.Add(what, m); last.Set(tx, m.Event); return nil }
		}
		m := machine.New(db, "door", "shut", swing,
			machine.OnEnter("ajar", note("enter")), machine.OnEnter("shut", note("back")),
			machine.OnTransition(note("move")), machine.OnExit("shut", note("exit")),
			machine.OnEnter("locked", func(*tarn.Tx, move) error { return jammed }))
		send(t, m, "knock", true)
		send(t, m, "close", false)
		log.Expect(t, "move{shut shut knock}")
		_, err := m.Send(t.Context(), "lock")
		tt.ExpectError(t, err, jammed)
		tt.Expect(t, last, "knock")
		log.Take()
		send(t, m, "open", true)
		log.Expect(t, "exit{shut ajar open}", "move{shut ajar open}", "enter{shut ajar open}")
	}, tt.Memory)
}

func TestApplySeesItsOwnTransitionsAndKeepsLabels(t *testing.T) {
	tt.On(t, func(t *testing.T, s *tt.Store) {
		db := s.Open()
		m, code := machine.New(db, "door", "ajar", swing), tarn.NewCell[string](db, "code")
		tt.Update(t, db, func(tx *tarn.Tx) { code.Set(tx, "lock"); tx.Label(code, "secret") })
		tt.Must(t, db.Update(t.Context(), func(tx *tarn.Tx) error {
			_, first := m.Apply(tx, "close")
			_, second := m.Apply(tx, code.Get(tx))
			return errors.Join(first, second)
		}))
		tt.Expect(t, m.State(), "locked")
		_, err := m.Is("locked").Load(tarn.WithClearance(t.Context()))
		tt.ExpectError(t, err, tarn.ErrNoClearance)
	}, tt.Memory)
}

func TestMachineOfAPieceOrARunOutlivesItsClosures(t *testing.T) {
	tt.On(t, func(t *testing.T, s *tt.Store) {
		db := s.Open()
		doors := tarn.Define(db, "door", func(p *tarn.Piece, initial string) *door { return machine.New(p, "m", initial, swing) })
		ofPiece, err := doors.Start(t.Context(), "a", "shut")
		tt.Must(t, err)
		var ofRun *door
		parent := tarn.Compute(db, "parent", func(tx *tarn.Tx) (int, error) {
			ofRun = machine.New(tx, "m", "shut", swing)
			return 0, nil
		})
		tt.Expect(t, parent, 0)
		for _, m := range []*door{ofPiece, ofRun} {
			send(t, m, "open", true)
			core.Of(db).Inline(core.Of(db).Evict)
			parent.Invalidate()
			tt.Expect(t, m.Is("ajar"), true)
			send(t, m, "close", true)
		}
		tt.Must(t, doors.Stop(t.Context(), "a"))
		_, err = ofPiece.Send(t.Context(), "open")
		tt.ExpectError(t, err, tarn.ErrNoHandler)
	}, tt.Fake)
}

func TestConflictsRepeatNoTransition(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := tt.NewShared()
		m := machine.New(store.Open(t), "count", 0, func(n, step int) (int, bool) { return n + step, true })
		store.Reject(3)
		_, err := m.Send(t.Context(), 5)
		tt.Must(t, err)
		tt.Expect(t, m.State(), 5)
	})
}

func TestAnotherInitialStateShowsAfterARestart(t *testing.T) {
	for name, opts := range map[string][]tarn.Option{"build": nil, "version": {tarn.WithVersion("1")}} {
		t.Run(name, func(t *testing.T) {
			tt.On(t, func(t *testing.T, s *tt.Store) {
				for _, initial := range []string{"shut", "ajar", "shut"} {
					m := machine.New(s.Open(opts...), "door", initial, swing)
					tt.Expect(t, m.State(), initial)
					tt.Expect(t, m.Is("ajar"), initial == "ajar")
				}
			}, tt.Fake)
		})
	}
}
