package modeltest

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/slow"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/collection"
)

// A shop has every kind of follower over one collection, in processes that come and go.
type shop struct {
	t      *rapid.T
	place  string // where the followers are, and what they follow
	budget int64
	disk   *memkv.Disk
	shared *tarntest.Shared
	meter  meter

	rows    map[string]int
	counter [2]*counter // the second only on a shared store
}

// A counter is one process of a shop. Its version is 0 if it lacks the followers.
type counter struct {
	db      *tarn.Engine
	version int
	report  tarn.Ref[string]
	seen    string // by an effect
}

const shopRows = 150

func rowKey(i int) string { return fmt.Sprintf("%03d", i) }

func rowsOf(db *tarn.Engine) tarn.Collection[int] { return tarn.NewCollection[int](db, "rows") }

// sortKeys gives a row no key, one or two.
func sortKeys(v, version int) (keys [][2]int) {
	for i := range v % 3 {
		keys = append(keys, [2]int{(v + version + i) % 2, v % 5})
	}
	return keys
}

// followers returns a function that reads all that the followers of a collection say.
func followers(o tarn.Owner, in tarn.Collection[int], version int) func(*tarn.Tx) (string, error) {
	named := tarn.Version(fmt.Sprint(version))
	index := collection.NewIndex(o, "index", in, func(_ string, v int) (keys []collection.Key) {
		for _, k := range sortKeys(v, version) {
			keys = append(keys, collection.Key{k[0], collection.Desc(k[1])})
		}
		return keys
	}, named)
	sums := collection.SumBy(o, "sums", in, func(_ string, v int) (string, float64) { return fmt.Sprint((v + version) % 3), float64(v) / 8 }, named)
	joined := collection.ReduceBy(o, "joined", in, func(key string, v int) (string, string) { return fmt.Sprint((v + version) % 2), key + " " },
		"", func(a, b string) string { return a + b }, named)
	unique := collection.NewUnique(o, "unique", in, func(key string, v int) collection.Key { return collection.Key{key, v} }, named)
	return func(tx *tarn.Tx) (string, error) {
		var pages []string
		for q := (collection.Query{Prefix: collection.Key{1}, Limit: 40, Reverse: true}); ; {
			page := index.Page(tx, q)
			if pages = append(pages, page.Keys...); page.Next == "" {
				break
			}
			q.After = page.Next
		}
		_, _, found := unique.Lookup(tx, rowKey(0), 1)
		counts := []int{index.Count(tx), index.Count(tx, 0), index.Count(tx, 1, collection.Desc(2))}
		return fmt.Sprint(pages, counts, maps.Collect(sums.All(tx)), maps.Collect(joined.All(tx)), found), nil
	}
}

// want computes the same from scratch.
func (s *shop) want(version int) string {
	var entries []string
	counts, sums, joined := make([]int, 3), make(map[string]float64), make(map[string]string)
	for _, key := range slices.Sorted(maps.Keys(s.rows)) {
		v := s.rows[key]
		for _, k := range sortKeys(v, version) {
			counts[0]++
			if k[0] == 0 {
				counts[1]++
				continue
			}
			if entries = append(entries, fmt.Sprint(9-k[1], ":", key)); k[1] == 2 {
				counts[2]++
			}
		}
		sums[fmt.Sprint((v+version)%3)] += float64(v) / 8
		joined[fmt.Sprint((v+version)%2)] += key + " "
	}
	var pages []string
	for _, e := range slices.Backward(slices.Sorted(slices.Values(entries))) {
		pages = append(pages, e[strings.IndexByte(e, ':')+1:])
	}
	return fmt.Sprint(pages, counts, sums, joined, s.rows[rowKey(0)] == 1)
}

func (s *shop) must(err error) {
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *shop) open(version int, watched bool) *counter {
	c := &counter{version: version}
	opts := []tarn.Option{tarn.WithVersion("1"), tarn.WithMemoryBudget(s.budget), tarn.WithErrorHandler(func(err error) {
		if !errors.Is(err, tarn.ErrNotFound) { // as is a pattern that is left out
			s.t.Errorf("reported: %v", err)
		}
	})}
	if s.shared != nil {
		c.db = must(tarn.OpenAuthority(s.shared.Join(), opts...))
	} else {
		c.db = must(tarn.OpenKV(must(s.meter.open(s.disk)), opts...))
	}
	if version == 0 {
		return c
	}
	in, named := rowsOf(c.db), tarn.Version(fmt.Sprint(version))
	switch s.place {
	case "derived":
		in = collection.Map(c.db, "same", in, func(_ *tarn.Tx, _ string, v int) (int, error) { return v, nil })
		fallthrough
	case "source":
		// Its own version stays, as that of a reader may.
		c.report = tarn.Compute(c.db, "report", followers(c.db, in, version)).Ref
	case "child":
		c.report = tarn.Compute(c.db, "report", func(tx *tarn.Tx) (string, error) { return followers(tx, in, version)(tx) }, named).Ref
	case "piece":
		c.report = must(tarn.Define(c.db, "office", func(p *tarn.Piece, _ int) tarn.Ref[string] {
			return tarn.Compute(p, "report", followers(p, in, version)).Ref
		}, named).Start(ctx, "x", 0))
	}
	if watched {
		tarn.Effect(c.db, "show", func(tx *tarn.Tx) error { c.seen = c.report.Get(tx); return nil }, tarn.NoAutoDebounce())
	}
	return c
}

func (s *shop) write(c *counter) {
	first, size, v := upTo(s.t, shopRows), oneOf(s.t, 1, 1, 3, 40, shopRows), upTo(s.t, 8)-2
	step := upTo(s.t, 2)
	s.must(c.db.Update(ctx, func(tx *tarn.Tx) error {
		for i := range size {
			if key := rowKey((first + i) % shopRows); v < 0 {
				rowsOf(c.db).Delete(tx, key)
				delete(s.rows, key)
			} else {
				s.rows[key] = v + i*step
				rowsOf(c.db).Put(tx, key, s.rows[key])
			}
		}
		return nil
	}))
}

func (s *shop) check(c *counter) {
	if c.version == 0 {
		return
	}
	s.must(c.db.Update(ctx, func(*tarn.Tx) error { return nil })) // which hears of peers
	want := s.want(c.version)
	if got, err := c.report.Load(ctx); got != want || err != nil {
		s.t.Fatalf("version %d reports\n%s, %v; want\n%s", c.version, got, err, want)
	}
	s.must(c.db.Idle(ctx))
	s.must(c.db.View(ctx, func(*tarn.Tx) error {
		if c.seen != "" && c.seen != want {
			return fmt.Errorf("the effect last saw\n%s, want\n%s", c.seen, want)
		}
		return nil
	}))
}

func TestFollowersAgreeWithRecomputing(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		if !slow.Sized(upTo(t, 8) == 3, true) {
			return
		}
		rapid.SyncTest(t, func(t *rapid.T) {
			s := &shop{
				t: t, place: oneOf(t, "source", "source", "piece", "child", "derived"), budget: oneOf[int64](t, 1<<30, 1<<30, 1, 64<<10),
				disk: memkv.NewDisk(), rows: make(map[string]int),
			}
			processes := s.counter[:1]
			if upTo(t, 3) == 0 {
				s.shared, processes = tarntest.NewShared(), s.counter[:]
			}
			for i := range processes {
				processes[i] = s.open(upTo(t, 3), upTo(t, 2) == 0)
				defer func() { _ = processes[i].db.Close() }()
			}
			for range 4 + upTo(t, 12) {
				i := upTo(t, len(processes))
				s.meter.reset()
				switch c, op := processes[i], oneOf(t, "write", "check", "write", "restart", "crash", "collect"); op {
				case "write":
					s.write(c)
				case "check":
					s.check(c)
				case "collect":
					s.must(errors.Join(c.db.Collect(ctx), c.db.Verify(ctx)))
				default:
					if op == "crash" {
						s.disk = s.disk.Clone()
					}
					s.must(c.db.Close())
					processes[i] = s.open(upTo(t, 3), upTo(t, 2) == 0)
				}
				s.must(tarntest.CheckGraph(processes[i].db))
			}
			for _, c := range processes {
				s.check(c)
			}
		})
	})
}
