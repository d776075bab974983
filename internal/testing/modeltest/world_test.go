package modeltest

import (
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/storage"
)

// A world plays a scenario on one store.
type world struct {
	judge
	// open is nil for the memory engine. With a disk, crashes can be had too.
	open   func() (storage.Authority, error)
	disk   *memkv.Disk
	shared bool
	// steady has restarts left out, for a twin to compare with.
	steady bool

	meter    meter
	p        *program
	watching map[int]bool
	paused   bool
	trace    [][]string // what ran in each step
}

var ctx = context.Background()

func (w *world) must(err error) {
	if err != nil {
		w.errorf("%v", err)
	}
}

// moody is an authority that takes its time, and rejects some batches.
type moody struct {
	storage.Authority
	rejects []bool
	commits int
}

func (m *moody) Commit(ctx context.Context, b storage.Batch) error {
	time.Sleep(time.Duration(m.commits%3) * 40 * time.Millisecond)
	if m.commits++; m.commits > 1 && m.rejects[m.commits%len(m.rejects)] {
		return storage.ErrConflict
	}
	return m.Authority.Commit(ctx, b)
}

func (w *world) engine() *tarn.Engine {
	opts := []tarn.Option{tarn.WithVersion("1"), tarn.WithErrorHandler(func(err error) {
		if _, expected := errors.AsType[failure](err); !expected {
			w.errorf("reported: %v", err)
		}
	})}
	if w.Budget > 0 {
		opts = append(opts, tarn.WithMemoryBudget(w.Budget))
	}
	if w.disk != nil {
		w.open = func() (storage.Authority, error) {
			kv, err := w.meter.open(w.disk)
			return replica.Embedded(kv), err
		}
	}
	if w.open == nil {
		return must(tarn.OpenMemory(opts...))
	}
	switch a := must(w.open()); {
	case len(w.Rejects) > 0:
		return must(tarn.OpenAuthority(&moody{Authority: a, rejects: w.Rejects}, opts...))
	case w.shared:
		return must(tarn.OpenAuthority(a, opts...))
	default:
		return must(tarn.OpenKV(tarntest.AsKV(a), opts...))
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// start defines the nodes from the sources up, or in the order that a seed gives.
func (w *world) start(seed int) {
	w.p = sources(w, w.engine())
	w.p.defineLibrary()
	w.halfDefined = seed != 0
	for _, i := range order(len(w.Nodes), seed) {
		if w.state.defined[i] {
			w.p.define(i)
		}
	}
	if w.halfDefined {
		w.excuseAll()
		w.ran, w.halfDefined = nil, false
	}
	for _, i := range slices.Sorted(maps.Keys(w.watching)) {
		w.p.watch(i)
	}
}

// order returns 0 to n-1, shuffled unless the seed is 0.
func order(n, seed int) []int {
	all := rand.New(rand.NewPCG(uint64(seed), 0)).Perm(n)
	if seed == 0 {
		slices.Sort(all)
	}
	return all
}

// play returns the first step after which something was wrong, and what.
func (w *world) play(s *scenario) (int, []string) {
	w.judge = judge{scenario: s, state: newState(), last: make(map[string]*runRecord), totals: make(map[string]int)}
	w.watching = make(map[int]bool)
	for i := range s.Nodes {
		w.state.defined[i] = true
	}
	for i := range min(len(s.Effects), len(s.Steps)%3) {
		w.watching[i] = true
	}
	w.start(0)
	defer func() { _ = w.p.db.Close() }()
	for i, st := range append(slices.Clone(s.Steps), step{Op: "settle"}, step{Op: "load all"}) {
		needed := w.demanded()
		w.ran = nil
		w.meter.reset()
		w.do(st, needed)
		if len(w.Rejects) > 0 {
			w.settle()
		}
		w.next, w.trace = nil, append(w.trace, w.ran)
		w.must(tarntest.CheckGraph(w.p.db))
		if w.widen(needed); w.exact() {
			for _, name := range w.ran {
				if !needed[name] {
					w.errorf("%s ran, and nobody needed it", name)
				}
			}
		}
		if !w.Gated || st.Op == "settle" {
			w.checkEffects()
		}
		if len(w.faults) > 0 {
			return i, w.faults
		}
	}
	return 0, nil
}

// demanded returns the computations that are live, by the model.
func (w *world) demanded() map[string]bool {
	m := w.model()
	for i := range w.watching {
		m.needed[effectName(i)] = true
		eval(w.Effects[i], "effect", m.ask)
	}
	for i, spec := range w.Nodes {
		if spec.Kind == eager || spec.Kind == materializer {
			m.ask(read{"node", i})
		}
	}
	return m.needed
}

// widen adds to what was needed before a step what that needs now. A live node may
// run before the reader that is about to drop it.
func (w *world) widen(needed map[string]bool) {
	m := w.model()
	for i := range w.Nodes {
		if needed[nodeName(i)] {
			m.ask(read{"node", i})
		}
	}
	maps.Copy(needed, m.needed)
	maps.Copy(needed, w.demanded())
}

func (w *world) checkEffects() {
	for i := range w.watching {
		name := effectName(i)
		v, failed := eval(w.Effects[i], name, w.model().ask)
		if r := w.last[name]; r == nil || r.result != (answer{v: v, failed: failed}) {
			w.errorf("%s last made %+v, want %d %s", name, r, v, failed)
		}
	}
}

func (w *world) unpause() {
	if w.paused {
		for _, i := range slices.Sorted(maps.Keys(w.p.nodes)) {
			w.p.nodes[i][len(w.p.nodes[i])-1].Unpause()
		}
	}
}

func (w *world) settle() {
	w.unpause()
	for range 3 {
		time.Sleep(5 * time.Second)
		w.must(w.p.db.Idle(ctx))
	}
}

func (w *world) load(q read, needed map[string]bool) {
	w.unpause()
	m := w.model()
	want := m.ask(q)
	maps.Copy(needed, m.needed)
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	got, err := outcome(w.p.ref(q).Load(ctx))
	if got.failed == "" && err != nil || got.v != want.v || got.failed != want.failed {
		w.errorf("%v loads as %+v, %v; want %+v", q, got, err, want)
	}
}

var errAbort = errors.New("abort")

func (w *world) update(writes []write) {
	w.next = w.state.with(writes)
	w.must(w.p.db.Update(ctx, func(tx *tarn.Tx) error {
		w.p.write(tx, writes)
		w.commit()
		return nil
	}))
}

func (w *world) do(st step, needed map[string]bool) {
	node := st.N % len(w.Nodes)
	switch st.Op {
	case "update":
		w.update(st.Writes)
	case "abort":
		err := w.p.db.Update(ctx, func(tx *tarn.Tx) error {
			w.p.write(tx, st.Writes)
			w.p.apply.Emit(tx, st.Writes)
			w.p.helper.Spawn(tx, "aborted", 1)
			return errAbort
		})
		if !errors.Is(err, errAbort) {
			w.errorf("an Update that fails returns %v", err)
		}
	case "call":
		w.call(st)
	case "load":
		w.load(read{[]string{"node", "aside"}[st.V%2], node}, needed)
	case "load all":
		for i := range w.Nodes {
			w.load(read{"aside", len(w.Nodes) - 1 - i}, needed)
			w.load(read{"node", i}, needed)
		}
		w.load(read{"member", len(keys) - 1}, needed)
	case "watch", "unwatch":
		w.toggleEffect(st)
	case "remove":
		w.toggleNode(node)
	case "invalidate":
		if nodes := w.p.nodes[node]; nodes != nil {
			w.forget(nodeName(node))
			nodes[len(nodes)-1].Invalidate()
		}
	case "pause":
		if nodes := w.p.nodes[node]; nodes != nil {
			w.paused = true
			nodes[len(nodes)-1].Pause()
		}
	case "sleep":
		time.Sleep(time.Duration(st.N) * 20 * time.Millisecond)
	case "settle":
		w.settle()
	case "collect":
		w.collected()
		w.must(w.p.db.Collect(ctx))
	case "start", "send", "stop", "delete":
		w.onPiece(st)
	default:
		w.restart(st, node)
	}
}

func (w *world) call(st step) {
	w.next = w.state.with(st.Writes)
	w.next.handled++
	id := tarn.Key(strconv.Itoa(w.next.handled))
	for range 1 + st.V%2 {
		if n, err := w.p.apply.Call(ctx, st.Writes, id); err != nil || n != len(st.Writes) {
			w.errorf("Call returns %d, %v", n, err)
		}
	}
	w.must(w.p.db.Idle(ctx))
	if n, err := tarn.NewCell[int](w.p.db, "handled").Load(ctx); err != nil || n != w.state.handled {
		w.errorf("%d events were followed up, %v; want %d", n, err, w.state.handled)
	}
}

func (w *world) toggleEffect(st step) {
	switch i := st.N % effects; {
	case w.Effects == nil:
	case st.Op == "watch" && !w.watching[i]:
		w.watching[i] = true
		w.p.watch(i)
	case st.Op == "unwatch" && w.watching[i]:
		delete(w.watching, i)
		w.forget(effectName(i))
		w.p.effects[i].Remove()
	}
}

func (w *world) toggleNode(i int) {
	if w.Nodes[i].Kind == materializer {
		return // what it wrote would outlive it
	}
	next := w.state.clone()
	next.defined[i] = !next.defined[i]
	w.become(next)
	w.forget(nodeName(i))
	if next.defined[i] {
		w.p.define(i)
		return
	}
	for _, n := range slices.Backward(w.p.nodes[i]) {
		n.Remove()
	}
	delete(w.p.nodes, i)
}

func (w *world) onPiece(st step) {
	n := st.N % pieces
	id := strconv.Itoa(n)
	piece, exists := w.state.pieces[n]
	w.next = w.state.clone()
	switch {
	case st.Op == "start":
		if piece.stopped = false; !exists {
			piece.arg = st.V
		}
		w.next.pieces[n] = piece
		w.commit()
		_, err := w.p.piece.Start(ctx, id, st.V)
		w.must(err)
	case st.Op == "delete":
		delete(w.next.pieces, n)
		w.commit()
		w.must(w.p.piece.Delete(ctx, id))
	case !exists || piece.stopped:
	case st.Op == "stop":
		piece.stopped = true
		w.next.pieces[n] = piece
		w.commit()
		w.must(w.p.piece.Stop(ctx, id))
	default:
		if piece.answers[st.V] == 0 {
			piece.added += st.V
			piece.answers[st.V] = piece.added + 1
		}
		w.next.pieces[n] = piece
		add, err := w.p.piece.Open(ctx, id)
		w.must(err)
		if total, err := add.Call(ctx, st.V, tarn.Key(strconv.Itoa(st.V))); err != nil || total != piece.answers[st.V]-1 {
			w.errorf("piece %d answers %d, %v; want %d", n, total, err, piece.answers[st.V]-1)
		}
		w.must(w.p.db.Idle(ctx))
	}
}

func (w *world) restart(st step, node int) {
	if w.open == nil || w.steady {
		if st.Op == "offline" {
			w.update(st.Writes)
		}
		return
	}
	crashed := st.Op == "crash" && w.disk != nil
	if crashed {
		w.disk = w.disk.Clone()
		w.forget(effectName(0)) // what it last did may not be what is stored
	}
	if st.Op == "backup" && w.disk != nil {
		var err error
		w.disk, err = restored(w.p.db)
		w.must(err)
	}
	w.must(w.p.db.Close())
	w.restarted(crashed)
	next, seed := w.state.clone(), 0
	switch {
	case st.Op == "shuffle":
		seed = 1 + st.N
	case st.Op == "offline":
		w.p = sources(w, w.engine())
		w.update(st.Writes)
		w.must(w.p.db.Close())
	case st.Op == "upgrade" && st.V == 0 && w.Nodes[node].Kind != materializer:
		next.defined[node] = !next.defined[node]
		w.become(next)
		w.forget(nodeName(node))
	case st.Op == "upgrade":
		next.versions[node] = max(st.V-1, 0)
		w.become(next)
		w.forget(nodeName(node))
	}
	w.start(seed)
}

func describe(faults []string) string { return strings.Join(faults, "\n") }
