package modeltest

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
)

func TestPipelinesAgreeWithRecomputing(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		p := pipelines.Draw(t, "pipeline")
		store := oneOf(t, "embedded", "embedded", "embedded", "shared", "memory")
		rapid.SyncTest(t, func(t *rapid.T) {
			if i, faults := (&plant{store: store}).play(&p); faults != nil {
				t.Fatalf("%s, after step %d:\n%s", store, i, describe(faults))
			}
		})
	})
}

func TestPipelinesCoverEveryKindOfStageAndStep(t *testing.T) {
	counts := make(map[string]int)
	for seed := range 200 {
		p := pipelines.Example(seed)
		for _, s := range p.Stages {
			counts[string(s.Kind)]++
		}
		for _, m := range p.Steps {
			counts["step "+m.Op]++
		}
	}
	if want := len(rowKinds) + len(numberKinds) + 15; len(counts) != want || slices.Min(slices.Collect(maps.Values(counts))) < 10 {
		t.Errorf("200 pipelines have %v; want %d kinds, ten of each", counts, want)
	}
}

// A plant plays a pipeline on one store.
type plant struct {
	*pipeline
	plan
	store string
	disk  *memkv.Disk
	meter meter
	works *works

	watched map[int]*tarn.Node

	mu     sync.Mutex
	seen   map[int]yield // by the effects
	faults []string
}

func (p *plant) errorf(format string, args ...any) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.faults = append(p.faults, fmt.Sprintf(format, args...))
}

func (p *plant) must(err error) {
	if err != nil {
		p.errorf("%v", err)
	}
}

// vague reports whether an error may come of a stage that is missing or displaced.
func vague(err error) bool { return errors.Is(err, tarn.ErrRemoved) || errors.Is(err, tarn.ErrDerived) }

func (p *plant) open() {
	opts := []tarn.Option{tarn.WithVersion("1"), tarn.WithErrorHandler(func(err error) {
		if !vague(err) && !errors.Is(err, tarn.ErrNotFound) { // as is a pattern that is left out
			p.errorf("reported: %v", err)
		}
	})}
	if p.Budget > 0 {
		opts = append(opts, tarn.WithMemoryBudget(p.Budget))
	}
	p.works = &works{stages: p.Stages, handles: make(map[int]tarn.Collection[int]), patterns: make(map[int]tarn.Pattern[int, bool])}
	switch p.store {
	case "memory":
		p.works.db = must(tarn.OpenMemory(opts...))
	case "shared":
		p.works.db = must(tarn.OpenAuthority(replica.Embedded(must(p.meter.open(p.disk))), opts...))
	default:
		p.works.db = must(tarn.OpenKV(must(p.meter.open(p.disk)), opts...))
	}
}

func (p *plant) start(seed int) {
	p.open()
	p.must(p.works.findHandles())
	for _, i := range order(len(p.Stages), seed) {
		if p.defined[i] {
			p.define(i)
		}
	}
	for _, i := range slices.Sorted(maps.Keys(p.watched)) {
		p.watch(i)
	}
}

func (p *plant) define(i int) {
	p.defined[i], p.left[i] = true, true
	p.works.define(i, p.versions[i])
}

func (p *plant) watch(i int) {
	w := p.works
	p.watched[i] = tarn.Effect(w.db, effectName(i), func(tx *tarn.Tx) error {
		p.see(i, yield{vague: true})
		p.see(i, w.read(tx, i))
		return nil
	}, tarn.NoAutoDebounce())
}

func (p *plant) see(i int, y yield) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.seen[i] = y
}

func (p *plant) leaveOut(mask uint) {
	for i := range p.Stages {
		p.defined[i] = mask&(1<<i) == 0
	}
}

// play returns the first step after which something was wrong, and what.
func (p *plant) play(pl *pipeline) (int, []string) {
	p.pipeline, p.disk = pl, memkv.NewDisk()
	p.plan = plan{newState(), pl.Stages, make(map[int]bool), make(map[int]int)}
	p.watched, p.seen = make(map[int]*tarn.Node), make(map[int]yield)
	p.leaveOut(pl.Absent)
	p.start(0)
	defer func() { _ = p.works.db.Close() }()
	for i, m := range append(slices.Clone(pl.Steps), move{Op: "load all"}, move{Op: "deploy"}, move{Op: "load all"}) {
		p.meter.reset()
		if p.do(m); m.N%2 == 0 { // or else the next step meets tasks in mid-work
			time.Sleep(time.Second)
			p.checkEffects()
		}
		if p.must(tarntest.CheckGraph(p.works.db)); len(p.faults) > 0 {
			return i, p.faults
		}
	}
	return 0, nil
}

func (p *plant) checkEffects() {
	p.mu.Lock()
	seen := maps.Clone(p.seen)
	p.mu.Unlock()
	for i := range p.watched {
		if want := p.yield(i); !want.vague && (seen[i].vague || !seen[i].same(want)) {
			p.errorf("the effect on %s last saw %+v, want %+v", stageName(i), seen[i], want)
		}
	}
}

func (p *plant) load(i, role int) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	want, s := p.yield(i), p.Stages[i]
	if s.Kind == solved && p.defined[i] && !want.vague { // so that the cycle is entered elsewhere
		got, err := p.works.role(i, role).Load(ctx)
		if want := p.closure(p.number(s.Number).number + p.versions[i])[role]; got != want || err != nil {
			p.errorf("role %d of %s is %b, %v; want %b", role, stageName(i), got, err, want)
		}
	}
	var got yield
	err := p.works.db.View(ctx, func(tx *tarn.Tx) error { got = p.works.read(tx, i); return nil })
	if _, squatted := p.squats[i]; squatted && p.defined[i] && !errors.Is(err, tarn.ErrDerived) {
		p.errorf("%s has the id of source data, and gives %+v, %v", stageName(i), got, err)
	} else if want.vague && err != nil && !vague(err) || !want.vague && (err != nil || !got.same(want)) {
		p.errorf("%s is %+v, %v; want %+v", stageName(i), got, err, want)
	}
}

func (p *plant) update(writes []write) {
	p.state = p.with(writes)
	p.must(p.works.db.Update(ctx, func(tx *tarn.Tx) error { p.works.write(tx, writes); return nil }))
}

// find returns the first stage from n on, going round, that passes.
func (p *plant) find(n int, passes func(i int) bool) (i int, found bool) {
	for j := range p.Stages {
		if i = (n + j) % len(p.Stages); passes(i) {
			return i, true
		}
	}
	return 0, false
}

func (p *plant) do(m move) {
	switch i := m.N % len(p.Stages); m.Op {
	case "update":
		p.update(m.Writes)
	case "load":
		p.load(i, m.V)
	case "load all":
		for _, i := range order(len(p.Stages), m.N) {
			p.load(i, m.V)
		}
	case "watch":
		if effect := p.watched[i]; effect != nil {
			effect.Remove()
			delete(p.watched, i)
		} else {
			p.watch(i)
		}
	case "define":
		if i, found := p.find(m.N, func(i int) bool { return !p.defined[i] }); found {
			p.define(i)
		}
	case "collect":
		p.must(p.works.db.Collect(ctx))
	case "start", "stop", "delete":
		if i, found := p.find(m.N, func(i int) bool { return p.Stages[i].Kind == pieced && p.defined[i] }); found {
			p.onPiece(i, m)
		}
	default:
		p.restart(m)
	}
}

func (p *plant) onPiece(i int, m move) {
	pattern := p.works.patterns[i]
	switch piece, exists := p.pieces[i]; {
	case m.Op == "start":
		if piece.stopped = false; !exists {
			piece.arg = m.V
		}
		p.pieces[i] = piece
		_, err := pattern.Start(ctx, "x", m.V)
		p.must(err)
	case m.Op == "delete":
		delete(p.pieces, i)
		p.must(pattern.Delete(ctx, "x"))
	case exists:
		piece.stopped = true
		p.pieces[i] = piece
		p.must(pattern.Stop(ctx, "x"))
	}
}

func (p *plant) restart(m move) {
	if p.store == "memory" {
		p.update(m.Writes)
		return
	}
	switch m.Op {
	case "crash":
		p.disk = p.disk.Clone()
	case "backup":
		var err error
		p.disk, err = restored(p.works.db)
		p.must(err)
	}
	p.must(p.works.db.Close())
	seed := 0
	switch m.Op {
	case "offline":
		p.open()
		p.update(m.Writes)
		p.must(p.works.db.Close())
	case "squat":
		p.open()
		p.squat(m)
		p.must(p.works.db.Close())
	case "deploy":
		p.leaveOut(m.Mask)
		if i := m.N % len(p.Stages); m.V%2 == 1 {
			p.versions[i] = 1 - p.versions[i]
		}
		seed = m.V / 2 * m.N
	}
	p.start(seed)
}

// squat is a release that lacks a stage, and keeps data of its own under that id.
func (p *plant) squat(m move) {
	i, found := p.find(m.N, func(i int) bool { return !p.Stages[i].givesRows() })
	if !found {
		return
	}
	cell := p.works.number(i)
	want, squatted := p.squats[i]
	if !squatted {
		p.squats[i] = 90 + m.V
		p.must(cell.Store(ctx, 90+m.V))
		return
	}
	if got, err := cell.Load(ctx); got != want || err != nil {
		p.errorf("the data at %s is %d, %v; want %d", stageName(i), got, err, want)
	}
	delete(p.squats, i)
	p.must(p.works.db.Update(ctx, func(tx *tarn.Tx) error { cell.Delete(tx); return nil }))
}
