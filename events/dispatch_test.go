package events_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tarn-go/tarn/events"
	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/rig"
	"github.com/tarn-go/tarn/internal/testing/rig/keeperrig"
	"github.com/tarn-go/tarn/internal/testing/rig/lifecyclerig"
	"github.com/tarn-go/tarn/internal/testing/rig/settlerig"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner"
	"github.com/tarn-go/tarn/storage"
)

// A bench is a dispatcher whose handlers log their events. One that is named "fail" fails.
type bench struct {
	*settlerig.Rig
	*events.Dispatcher
	failure error
}

func newBench(k *keeperrig.Rig) *bench {
	b := &bench{Rig: settlerig.New(k), failure: rig.ErrBoom}
	b.Dispatcher = events.New(k.Replica, k.Registry, b.Runner, b.Settler, k.Reporter(), events.Config{Capacity: 4, Retention: time.Hour})
	b.handle("")
	b.Resume()
	return b
}

func (b *bench) handle(space string, options ...registry.Options) {
	h := &registry.Handler{Stream: eventIn(space, "").Stream, Options: rig.Definition(nil, options...).Options}
	h.Fn = func(frame registry.Frame, payload storage.Value) (storage.Value, error) {
		f := frame.(*runner.Frame)
		name, _ := payload.AsString()
		b.Ran.Add(name)
		lifecyclerig.Put(f, "count", lifecyclerig.Get(f, "count")+1)
		if name == "emit" || name == "fail" {
			events.Emit(f, h.Stream, storage.String("emitted"))
		}
		if name == "fail" {
			return storage.Value{}, b.failure
		}
		return storage.String("did " + name), nil
	}
	rig.Must(b.T, b.Definitions.DefineHandler(h))
}

// eventIn returns one whose id and payload are both its name.
func eventIn(space, name string) events.Event {
	return events.Event{ID: name, Stream: record.NewKey(space, "", "stream"), Payload: storage.String(name)}
}

func (b *bench) send(space string, names ...string) {
	b.T.Helper()
	for _, name := range names {
		rig.Must(b.T, b.Update(func(f *runner.Frame) { b.Send(f, eventIn(space, name)) }))
	}
}

// serve handles all that is ready, and checks what has run.
func (b *bench) serve(want string) {
	b.T.Helper()
	for b.Poll(); b.Ready(); b.Poll() {
		trial, begun := b.BeginTrial()
		if b.Step(); begun {
			b.EndTrial(trial)
		}
	}
	b.Ran.Expect(b.T, want)
}

func (b *bench) receipt(space, name string) record.Receipt {
	return record.ReceiptOf(b.Replica.Doc(record.ReceiptKey(space, name)).Value)
}

func TestLanesTakeTurnsAndEachKeepsItsOrder(t *testing.T) {
	b := newBench(keeperrig.None(t))
	b.handle("other")
	b.send("", "emit", "a", "b", "a")
	b.send("other", "x", "y")
	rig.Equal(t, "the state", b.receipt("", "a").State, record.Queued)
	b.serve("emit x a y b emitted")
	r := b.receipt("", "a")
	rig.Equal(t, "the state", r.State, record.Handled)
	rig.Equal(t, "the result is kept and the payload is not", r.Result.Equal(storage.String("did a")) && !r.Event.Exists(), true)
	b.send("", "a")
	b.serve("")
	rig.Equal(t, "idle", b.Idle(), true)
}

func TestAFailureLeavesOnlyItsReceiptAndCanBeRetried(t *testing.T) {
	b := newBench(keeperrig.None(t))
	b.send("", "fail", "next")
	b.send("nobody", "early")
	b.serve("fail next")
	b.Expect("count", 1)
	b.ExpectReported(rig.ErrBoom, fault.ErrNoHandler)
	rig.Equal(t, "the states", [2]record.State{b.receipt("", "fail").State, b.receipt("nobody", "early").State},
		[2]record.State{record.EventFailed, record.Unhandled})
	b.failure = nil
	b.handle("nobody")
	rig.Must(t, b.Update(func(f *runner.Frame) {
		events.Retry(f, "", "fail")
		events.Retry(f, "", "next")
		events.Retry(f, "nobody", "early")
	}))
	b.serve("fail early emitted")
}

func TestATransientFailureHoldsItsLaneThroughEachBackoff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(keeperrig.None(t))
		b.failure = fault.Transient(rig.ErrBoom)
		b.send("", "fail", "next")
		for _, wait := range []time.Duration{250, 500, 1000, 2000, 2000} {
			b.serve("fail")
			rig.Equal(t, "the backoff", time.Until(b.Wake()), wait*time.Millisecond)
			time.Sleep(wait * time.Millisecond)
		}
		b.serve("fail next")
		b.ExpectReported(rig.ErrBoom)
	})
}

func TestAFullLaneTellsWhenItHasRoom(t *testing.T) {
	b := newBench(keeperrig.None(t))
	b.send("", "a", "b", "c", "d")
	full, _ := errors.AsType[*events.Full](b.Update(func(f *runner.Frame) { b.Send(f, eventIn("", "e")) }))
	b.Step()
	b.Poll()
	select {
	case <-full.Room:
	default:
		t.Fatal("the sender has not been told")
	}
	b.send("", "e")
	b.serve("a b c d e")
}

func TestReceiptsExpireSpaceBySpace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(keeperrig.None(t))
		b.handle("later")
		b.send("", "a")
		b.serve("a")
		time.Sleep(time.Minute * 30)
		b.send("later", "b")
		b.serve("b")
		for _, c := range []struct {
			wait time.Duration
			left record.State
		}{{31 * time.Minute, record.Handled}, {30 * time.Minute, ""}} {
			rig.Equal(t, "the wait", time.Until(b.Wake()), c.wait)
			time.Sleep(c.wait)
			b.Expire(func() {})
			rig.Equal(t, "the states", [2]record.State{b.receipt("", "a").State, b.receipt("later", "b").State}, [2]record.State{"", c.left})
		}
	})
}

func TestAHandlerWaitsForThePendingWorkThatItHasDeclared(t *testing.T) {
	b := newBench(keeperrig.None(t))
	b.Compute("work", func(f *runner.Frame) int64 {
		if lifecyclerig.Get(f, "done") == 0 {
			f.Fail(fault.ErrPending)
		}
		return 0
	})
	b.handle("hinted", registry.Options{Hints: rig.Keys("work")})
	b.send("hinted", "a")
	b.send("", "b")
	b.serve("work b")
	rig.Equal(t, "the parked lanes", fmt.Sprint(slices.Collect(b.Parked)), "[hinted]")
	b.Set("done", 1)
	b.serve("work a")
}

func TestAnEventThatCannotBeReadIsReportedAndPassedOver(t *testing.T) {
	for name, c := range map[string]struct {
		damaged record.Key
		want    string
	}{
		"its place":   {record.QueueKey("", 1), "a x c"},
		"its receipt": {record.ReceiptKey("", "b"), "a x c"},
		"its lane":    {record.LaneKey(""), "x"},
	} {
		t.Run(name, func(t *testing.T) {
			disk := memkv.NewDisk()
			b := newBench(keeperrig.Exclusive(t, disk))
			b.send("", "a", "b", "c")
			b.send("other", "x")
			rig.Must(t, b.Store(true))
			disk = disk.Clone()
			rig.Damage(t, disk, c.damaged.Own(record.TypeDocument))
			b = newBench(keeperrig.Exclusive(t, disk))
			b.handle("other")
			b.serve(c.want)
			b.ExpectReported(storage.ErrCorrupt)
			rig.Equal(t, "idle", b.Idle(), true)
		})
	}
}

func TestAFailureIsReportedOnlyIfEveryCallerHasGivenUp(t *testing.T) {
	for _, c := range []struct{ before, after, reports int }{{0, 1, 0}, {2, 0, 1}, {1, 1, 1}, {0, 2, 1}} {
		b := newBench(keeperrig.None(t))
		b.send("", "fail")
		w := b.Watch(eventIn("", "fail").Key())
		w.Join()
		w.Join()
		leave := func(callers int) {
			for range callers {
				if report := w.Leave(); report != nil {
					report()
				}
			}
		}
		leave(c.before)
		b.serve("fail")
		leave(c.after)
		b.ExpectReported(slices.Repeat([]error{rig.ErrBoom}, c.reports)...)
		rig.ExpectError(t, w.Err, rig.ErrBoom)
	}
}

// diedThrice returns a store whose first event was being handled at three deaths in a row.
func diedThrice(t *testing.T) *memkv.Disk {
	disk := memkv.NewDisk()
	b := newBench(keeperrig.Exclusive(t, disk))
	b.send("", "killer", "next")
	for range 3 {
		rig.Must(t, b.Store(false))
		disk = disk.Clone()
		b = newBench(keeperrig.Exclusive(t, disk))
		b.BeginTrial()
	}
	rig.Must(t, b.Store(false))
	return disk.Clone()
}

func TestAKillerIsSetAsideOncePeersHaveHadTheirTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := diedThrice(t)
		alone := newBench(keeperrig.Exclusive(t, disk.Clone()))
		alone.serve("next")

		b := newBench(keeperrig.Shared(t, rig.NewFeed(t, disk)))
		b.serve("")
		rig.Equal(t, "the grace", time.Until(b.Wake()), 10*time.Second)
		time.Sleep(10 * time.Second)
		b.serve("next")
		for _, b := range []*bench{alone, b} {
			rig.Equal(t, "the state", b.receipt("", "killer").State, record.Unhandled)
		}
	})
}

func TestAnEventThatAPeerFinishesInItsGraceIsNotSetAside(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := diedThrice(t)
		theirs, ours := rig.NewFeed(t, disk.Clone()), rig.NewFeed(t, disk)
		theirs.Peer = ours
		peer, b := newBench(keeperrig.Shared(t, theirs)), newBench(keeperrig.Shared(t, ours))
		b.serve("")
		rig.Must(t, b.Store(false))
		peer.Step()
		rig.Must(t, peer.Store(false))
		b.Replica.Absorb(b.Replica.Poll(), func(*replica.Doc) bool { return false })
		time.Sleep(10 * time.Second)
		b.serve("next")
		rig.Equal(t, "the state", b.receipt("", "killer").State, record.Handled)
		b.ExpectReported()
	})
}

func TestAnEventWhoseCommitIsRefusedOnItsOwnFails(t *testing.T) {
	feed := rig.NewFeed(t, memkv.NewDisk())
	b := newBench(keeperrig.Shared(t, feed))
	b.send("", "a")
	rig.Must(t, b.Store(false))
	for _, feed.Reject = range []error{storage.ErrConflict, storage.ErrRejected} {
		b.serve("a")
		b.Sealed()
		b.Reverted(b.Store(false), true)
		b.Replica.Revert()
	}
	b.serve("")
	b.Expect("count", 0)
	b.ExpectReported(storage.ErrRejected)
	rig.Equal(t, "the state", b.receipt("", "a").State, record.EventFailed)
}

func TestAnEventForTheHandlerOfAFailedParentFailsWithIt(t *testing.T) {
	b := newBench(keeperrig.None(t))
	b.Compute("p", func(f *runner.Frame) int64 { f.Fail(rig.ErrBoom); return 0 })
	rig.Must(t, b.Update(func(f *runner.Frame) {
		b.Send(f, events.Event{ID: "a", Stream: rig.Key("~p:stream"), Payload: storage.Null()})
	}))
	b.serve("p")
	b.ExpectReported(rig.ErrBoom)
	rig.Equal(t, "the state", b.receipt("", "a").State, record.EventFailed)
}

func TestAResyncFindsWhatPeersHaveQueuedUnnoticed(t *testing.T) {
	theirs, ours := rig.NewFeed(t, memkv.NewDisk()), rig.NewFeed(t, memkv.NewDisk())
	theirs.Peer, ours.Lost = ours, true
	peer, b := newBench(keeperrig.Shared(t, theirs)), newBench(keeperrig.Shared(t, ours))
	w := b.Watch(eventIn("", "a").Key())
	peer.send("", "a")
	rig.Must(t, peer.Store(false))
	b.Replica.Absorb(b.Replica.Poll(), func(*replica.Doc) bool { return false })
	b.serve("")
	b.Resync()
	b.serve("a")
	rig.Equal(t, "what the watch was told", w.Receipt.State, record.Queued)
}
