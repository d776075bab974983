package crdt

import (
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/mirror"
)

func TestOfflineEditsMergeByTheRuleOfEachKind(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := newDevice(t), newDevice(t)
		expectAll(t, " [] 0", a)
		a.edit("first", "red", 5)
		time.Sleep(time.Second)
		b.edit("second", "blue", -2)
		a.restart()
		a.edit("", "", -1)
		meet(a, b)
		expectAll(t, "second [red blue] 2", a, b)

		a.edit("", "purple", 0)
		meet(a, b)
		expectAll(t, "second [purple] 2", a, b)
		if n := len(a.export(trusted).Frontier); n != 2 {
			t.Errorf("%d peers after a restart, want 2", n)
		}
	})
}

func TestAMergeThatChangesNoValueRunsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := newDevice(t), newDevice(t)
		a.edit("same", "red", 1)
		old := a.export(trusted)
		meet(a, b)
		tarn.Effect(b.db, "show", func(tx *tarn.Tx) error {
			b.ran.Add(b.summary.Get(tx))
			return nil
		})
		b.ran.Expect(t, "summary", "same [red] 1")

		a.edit("same", "red", 3)
		a.edit("", "", -3)
		news := []int{b.merge(trusted, old), b.merge(trusted, a.export(trusted)), b.merge(trusted, a.export(trusted)), b.merge(trusted, old)}
		if b.ran.Expect(t); !slices.Equal(news, []int{0, 3, 0, 0}) {
			t.Errorf("news: %v", news)
		}
		a.edit("other", "green", 1)
		b.merge(trusted, a.export(trusted))
		b.ran.Expect(t, "summary", "other [green] 2")
	})
}

func opAt(key string, ahead time.Duration, logical uint64, payload string) mirror.CrdtOp {
	at := stamp{WallTime: wallTime(time.Now().Add(ahead)), Logical: logical, Peer: 1 << 60}
	return mirror.CrdtOp{Key: key, Stamp: at, State: mirror.Payload{Bytes: []byte(payload)}}
}

func frameOf(ops ...mirror.CrdtOp) *mirror.CrdtSync { return &mirror.CrdtSync{Ops: ops} }

func TestAWriteWinsOverWhatItSawFromAClockThatIsAhead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := newDevice(t), newDevice(t)
		a.merge(trusted, frameOf(opAt("title", time.Minute, math.MaxUint64, `"ahead"`)))
		meet(a, b)
		b.restart()
		b.edit("after", "", 0)
		time.Sleep(time.Millisecond)
		meet(a, b)
		expectAll(t, "after [] 0", a, b)
	})
}

func TestAStampBeyondTheBoundWaitsAndMovesNoClock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := newDevice(t)
		early := frameOf(opAt("title", time.Minute+time.Second, 0, `"early"`))
		_, err := d.Merge(t.Context(), trusted, early)
		tarntest.ExpectError(t, err, ErrSkew)
		d.edit("mine", "", 0)
		if got := d.export(trusted).Ops[0].Stamp.WallTime; got != wallTime(time.Now()) {
			t.Errorf("the clock moved to %d", got)
		}
		time.Sleep(time.Second)
		d.merge(trusted, early)
		expectAll(t, "early [] 0", d)

		strict, err := Open(t.Context(), d.db, "strict", WithMaxSkew(0))
		tarntest.Must(t, err)
		NewRegister[string](strict, "title")
		_, err = strict.Merge(t.Context(), trusted, early)
		tarntest.ExpectError(t, err, ErrSkew)
	})
}

func TestABadOpIsNamedAndTheOthersAreMerged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		now := fmt.Sprintf(`{"wall_time":%d,"logical":0,"peer":%d}`, wallTime(time.Now()), 1<<60)
		future := `{"wall_time":18446744073709551615,"logical":0,"peer":1}`
		for _, c := range [][3]string{
			{"title", `7`, "wrong type"},
			{"title", `"open`, "wrong type"},
			{"title", `{"$link":"summary"}`, "link"},
			{"title", `{"$absent":true}`, "not the state of a register"},
			{"title", `"` + strings.Repeat("x", 3<<20) + `"`, "too large"},
			{"color", `{}`, "not the state"},
			{"color", `{"writes":[{"stamp":` + future + `,"value":"x"}],"seen":[` + now + `]}`, "not the state"},
			{"color", `{"writes":[{"stamp":` + now + `,"value":"x"}],"seen":[` + now + `,` + future + `]}`, "not the state"},
			{"likes", `{"writes":[{"stamp":` + now + `,"value":{"p":-1,"n":0}}],"seen":[` + now + `]}`, "not the state of a counter"},
		} {
			d := newDevice(t)
			news, err := d.Merge(t.Context(), trusted, frameOf(opAt(c[0], 0, 0, c[1]), opAt("unknown", 0, 0, "1"), opAt("title", 0, 1, `"good"`)))
			if got := fmt.Sprint(err); news != 1 || !strings.Contains(got, c[2]) || !strings.Contains(got, c[0]) {
				t.Errorf("%.60s: %d, %v", c[1], news, err)
			}
			expectAll(t, "good [] 0", d)
		}
	})
}

func keysOf(frame *mirror.CrdtSync) (keys []string) {
	for _, op := range frame.Ops {
		keys = append(keys, op.Key)
	}
	return keys
}

func TestGrantsAndLabelsBoundBothDirections(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := newDevice(t), newDevice(t)
		a.edit("secret", "", 0)
		tarntest.Update(t, a.db, func(tx *tarn.Tx) { tx.Label(a.title, "private") })
		if frame := a.export(trusted); len(frame.Ops)+len(frame.Frontier) > 0 {
			t.Errorf("without clearance: %+v", frame)
		}
		time.Sleep(time.Second)
		b.edit("theirs", "red", 1)
		if got := keysOf(b.export(mirror.Grant{Read: mirror.Keys{"likes"}, Write: trusted.Write})); !slices.Equal(got, []string{"likes"}) {
			t.Errorf("sent %v", got)
		}
		a.merge(mirror.Grant{Read: trusted.Read}, b.export(trusted))
		a.merge(mirror.Grant{Write: mirror.Keys{"title", "likes"}}, b.export(trusted))
		expectAll(t, "secret [] 1", a)

		a.merge(mirror.Grant{Write: trusted.Write, Clearance: []string{"private"}}, b.export(trusted))
		expectAll(t, "theirs [red] 1", a)
		if got := keysOf(a.export(trusted)); !slices.Equal(got, []string{"color", "likes"}) {
			t.Errorf("the label is to stay on title alone, and %v are without it", got)
		}
	})
}

func TestAWriteThatIsNotCommittedLeavesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := newDevice(t)
		bad := NewRegister[chan int](d.Replica, "bad")
		tarntest.ExpectError(t, d.db.Update(t.Context(), func(tx *tarn.Tx) error {
			d.likes.Add(tx, 1)
			bad.Set(tx, make(chan int))
			return nil
		}), tarn.ErrType)
		tarntest.Update(t, d.db, func(tx *tarn.Tx) { d.likes.Add(tx, math.MinInt64); d.likes.Add(tx, math.MaxInt64) })
		expectAll(t, " [] -1", d)
	})
}

func TestThreePeersEndEqualWhateverBecomesOfTheirFrames(t *testing.T) {
	for seed := range uint64(15) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { gossip(t, rand.New(rand.NewPCG(seed, 0))) })
		})
	}
}

// gossip delivers single ops late, out of order, many times or never. Its model
// follows which colors each device has heard of, and which a write has replaced.
func gossip(t *testing.T, rng *rand.Rand) {
	type message struct {
		op    mirror.CrdtOp
		heard []string
	}
	devices := []*device{newDevice(t), newDevice(t), newDevice(t)}
	var air []message
	var heard [3][]string
	var colors []string
	var title string
	var likes int64
	for n := range 120 {
		i := rng.IntN(len(devices))
		switch d := devices[i]; rng.IntN(12) {
		case 0:
			d.restart()
		case 1:
			time.Sleep(time.Millisecond)
			title = fmt.Sprint("t", n)
			d.edit(title, "", 0)
		case 2:
			change := rng.Int64N(21) - 10
			d.edit("", "", change)
			likes += change
		case 3, 4:
			color := fmt.Sprintf("c%03d", n)
			time.Sleep(time.Millisecond)
			d.edit("", color, 0)
			colors = append(slices.DeleteFunc(colors, func(c string) bool { return slices.Contains(heard[i], c) }), color)
			heard[i] = append(heard[i], color)
		case 5, 6:
			for _, op := range d.export(trusted).Ops {
				air = append(air, message{op, slices.Clone(heard[i])})
			}
		default:
			if len(air) > 0 {
				m := air[rng.IntN(len(air))]
				if d.merge(trusted, frameOf(m.op)); m.op.Key == "color" {
					heard[i] = append(heard[i], m.heard...)
				}
			}
		}
	}
	meet(devices[0], devices[1])
	meet(devices[1], devices[2])
	meet(devices[0], devices[1])
	expectAll(t, fmt.Sprintf("%s %v %d", title, colors, likes), devices...)
	for _, d := range devices[1:] {
		if got, want := d.export(trusted).Ops, devices[0].export(trusted).Ops; !reflect.DeepEqual(got, want) {
			t.Errorf("states differ: %v and %v", got, want)
		}
	}
}
