package collection_test

import (
	"cmp"
	"fmt"
	"math"
	"math/big"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/collection"
)

type issue struct {
	Owner string
	Rank  int
}

// A tracker has issues by their owner, the highest rank first.
type tracker struct {
	*scenario.Trial
	db     *tarn.Engine
	issues tarn.Collection[issue]
	index  collection.Index[issue]
	calls  *int
}

func newTracker(t *scenario.Trial, db *tarn.Engine, opts ...tarn.NodeOption) tracker {
	k := tracker{Trial: t, db: db, issues: tarn.NewCollection[issue](db, "issues"), calls: new(int)}
	k.index = collection.NewIndex(db, "by owner", k.issues, func(_ string, i issue) []collection.Key {
		switch *k.calls++; i.Owner {
		case "":
			return nil
		case "panic":
			panic("no owner")
		case "unordered":
			return []collection.Key{{i.Owner, i}}
		}
		return []collection.Key{{i.Owner, collection.Desc(i.Rank)}}
	}, opts...)
	return k
}

func putIssues(t *scenario.Trial, db *tarn.Engine, issues map[string]issue) {
	t.Helper()
	tt.Update(t, db, func(tx *tarn.Tx) {
		for key, i := range issues {
			tarn.NewCollection[issue](db, "issues").Put(tx, key, i)
		}
	})
}

func (k tracker) put(key, owner string, rank int) {
	k.Helper()
	putIssues(k.Trial, k.db, map[string]issue{key: {owner, rank}})
}

func (k tracker) page(q collection.Query) error {
	return k.db.View(k.Context(), func(tx *tarn.Tx) error { k.index.Page(tx, q); return nil })
}

func (k tracker) expect(q collection.Query, want string) collection.Cursor {
	k.Helper()
	var p collection.Page[issue]
	k.Must(k.Update(k.db, func(tx *tarn.Tx) { p = k.index.Page(tx, q) }))
	scenario.Equal(k.Trial, fmt.Sprintf("the page of %+v", q), strings.Join(p.Keys, " "), want)
	return p.Next
}

func (k tracker) expectError(q collection.Query, kind error, row string) {
	k.Helper()
	err := k.page(q)
	if kind != nil {
		tt.ExpectError(k, err, kind)
	}
	if err == nil || !strings.Contains(err.Error(), row) {
		k.Fatalf("the error is %v, and does not name %s", err, row)
	}
}

func of(owner string) collection.Query { return collection.Query{Prefix: collection.Key{owner}} }

var someIssues = map[string]issue{"a": {"ada", 1}, "b": {"ada", 3}, "c": {"ada", 3}, "d": {"adam", 2}, "e": {"bob", 5}, "f": {"", 9}}

func TestAnIndexAnswersEachKindOfQuery(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		putIssues(t, db, someIssues)
		k, ada := newTracker(t, db), collection.Key{"ada"}
		k.expect(collection.Query{}, "b c a d e")
		k.expect(of("ada"), "b c a")
		k.expect(of("ad"), "")
		k.expect(collection.Query{Reverse: true, Limit: 3}, "e d a")
		k.expect(collection.Query{From: collection.Key{"adam"}, To: collection.Key{"bob"}}, "d")
		k.expect(collection.Query{Prefix: ada, From: collection.Key{collection.Desc(2)}}, "a")
		k.expect(collection.Query{Prefix: ada, To: collection.Key{collection.Desc(1)}, Reverse: true}, "c b")
		tt.Update(t, db, func(tx *tarn.Tx) {
			k.issues.Delete(tx, "b") // which it does not show yet
			got := fmt.Sprint(k.index.Page(tx, of("ada")).Rows, k.index.Count(tx), k.index.Count(tx, "ada"), k.index.Count(tx, "ada", collection.Desc(3)))
			scenario.Equal(t, "the rows and counts", got, "[{ada 3} {ada 3} {ada 1}] 5 3 2")
		})
		k.expect(of("ada"), "c a")
	})
}

func TestKeysSortByValue(t *testing.T) {
	type celsius float32
	numbers := []any{
		math.Inf(-1), -1e300, int64(math.MinInt64), int64(math.MinInt64 + 1), -1<<53 - 3, -1<<53 - 2, -1<<53 - 1, -1 << 53, -256, -1.5, int8(-1),
		-math.SmallestNonzeroFloat64, 0, math.SmallestNonzeroFloat64, celsius(0.5), uint8(1), 2.0, 256, time.Second, 1 << 53, 1<<53 + 1,
		float64(1<<53 + 2), int64(math.MaxInt64), uint64(math.MaxUint64), float64(1 << 64), math.Inf(1),
	}
	epoch := time.Unix(0, 0)
	scenario.InMemory(t, func(t *scenario.Trial, db *tarn.Engine) {
		for n, parts := range [][]any{
			numbers, {false, true},
			{"", "\x00", "\x00\x00", "\x01", "\x02", "\x03", "a", "a\x00", "a\xff", "b", "\xfe", "\xff", "\xff\xff"},
			{[]byte{}, []byte{0}, []byte{0, 1}, []byte{255}},
			{time.Time{}, epoch.Add(-1), epoch, epoch.Add(1).In(time.FixedZone("", -7200)), epoch.Add(256), epoch.AddDate(9000, 0, 0)},
		} {
			rows := tarn.NewCollection[int](db, fmt.Sprint("rows", n))
			index := collection.NewIndex(db, fmt.Sprint("index", n), rows, func(_ string, i int) []collection.Key {
				return []collection.Key{{"up", parts[i], "x"}, {"down", collection.Desc(parts[i]), "x"}}
			})
			tt.Update(t, db, func(tx *tarn.Tx) {
				for i := range parts {
					rows.Put(tx, fmt.Sprint(i*7919%101), i)
				}
			})
			tt.Update(t, db, func(tx *tarn.Tx) {
				up, down := index.Page(tx, of("up")).Rows, index.Page(tx, of("down")).Rows
				if slices.Reverse(down); len(up) != len(parts) || !slices.IsSorted(up) || !slices.Equal(up, down) {
					t.Errorf("%v sort as %v, and descending as the reverse of %v", parts, up, down)
				}
				if n == 0 {
					scenario.Equal(t, "the count of equal numbers", index.Count(tx, "up", 2)+index.Count(tx, "up", 256.0)+index.Count(tx, "up", math.Copysign(0, -1)), 3)
				}
			})
		}
	})
}

func TestACursorOutlastsWritesAndVersions(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		k := newTracker(t, t.Open())
		putIssues(t, k.db, someIssues)
		next := k.expect(collection.Query{Limit: 2}, "b c")
		k.put("c", "", 0)
		k.put("g", "ada", 2)

		k = newTracker(t, t.Open(), tarn.Version("2"))
		last := k.expect(collection.Query{Limit: 2, After: next}, "g a")
		scenario.Equal(t, "the cursor at the end", k.expect(collection.Query{Limit: 2, After: last}, "d e"), "")
		other := collection.NewIndex(k.db, "other", k.issues, func(string, issue) []collection.Key { return nil })
		tt.ExpectError(t, t.Update(k.db, func(tx *tarn.Tx) { other.Page(tx, collection.Query{After: next}) }), collection.ErrCursor)
		for _, q := range []collection.Query{{After: next[1:]}, {After: "?"}, {After: next + "A"}, {After: next, Reverse: true}, {After: next, Prefix: collection.Key{"ada"}}} {
			k.expectError(q, collection.ErrCursor, "")
		}
	})
}

func TestAPageIsAReadOfThatPageAlone(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		var k tracker
		var top tarn.Computed[int]
		start := func() {
			k = newTracker(t, t.Open())
			top = t.Compute(k.db, "top", func(tx *tarn.Tx) int {
				return k.index.Page(tx, collection.Query{Prefix: collection.Key{"ada"}, Limit: 1}).Rows[0].Rank
			})
		}
		start()
		putIssues(t, k.db, someIssues)
		tt.Expect(t, top, 3)
		k.put("a", "ada", 2)
		k.put("e", "bob", 6)
		tt.Expect(t, top, 3)
		t.ExpectRuns("top")

		// By a program that lacks the index.
		putIssues(t, t.Open(), map[string]issue{"a": {"ada", 0}, "z": {"zoe", 1}})
		start()
		tt.Expect(t, top, 3)
		t.ExpectRuns()
		scenario.Equal(t, "the calls to catch up", *k.calls, 3)

		putIssues(t, t.Open(), map[string]issue{"a": {"ada", 7}})
		start()
		tt.Expect(t, top, 7)
		t.ExpectRuns("top")
	})
}

func TestABadKeyFailsOnlyWhatRestsOnItsRow(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		k := newTracker(t, db)
		putIssues(t, db, someIssues)
		k.put("long", strings.Repeat("z", 1300), 1)
		k.put("odd", "unordered", 1)
		k.expect(of("ada"), "b c a")
		k.expect(collection.Query{Limit: 5}, "b c a d e")
		k.expectError(of("unordered"), tarn.ErrType, `"odd"`)
		k.expectError(collection.Query{Reverse: true}, tarn.ErrTooLarge, `"long"`)
		k.expectError(of(strings.Repeat("z", 1300)), tarn.ErrTooLarge, "by owner")
		k.expectError(collection.Query{From: collection.Key{math.NaN()}}, tarn.ErrType, "NaN")
		t.ExpectReported()

		k.put("long", "panic", 1)
		k.expectError(of("ada"), nil, `"long": panic: no owner`)
		tt.Set(t, tarn.NewCell[string](db, "issues/long"), "text")
		k.expectError(of("ada"), tarn.ErrType, `"long"`)
		k.put("long", "zoe", 1)
		k.put("odd", "", 1)
		k.expect(collection.Query{}, "b c a d e long")
	})
}

func TestLabelsHoldForEntriesCountsAndSums(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		k := newTracker(t, db)
		ranks := collection.SumBy(db, "ranks", k.issues, func(_ string, i issue) (string, int) { return i.Owner, i.Rank })
		issues := map[string]issue{"b": {"bob", 1}}
		for i := range 40 { // enough for a counter
			issues[fmt.Sprint(i)] = issue{"ada", i}
		}
		putIssues(t, db, issues)
		refused := func() (refused []bool) {
			for _, read := range []func(*tarn.Tx, string){
				func(tx *tarn.Tx, owner string) { k.index.Page(tx, of(owner)) },
				func(tx *tarn.Tx, owner string) { k.index.Count(tx, owner) },
				func(tx *tarn.Tx, owner string) { ranks.At(owner).Get(tx) },
			} {
				for _, owner := range []string{"ada", "bob"} {
					err := db.View(tarn.WithClearance(t.Context()), func(tx *tarn.Tx) error { read(tx, owner); return nil })
					if refused = append(refused, err != nil); err != nil {
						tt.ExpectError(t, err, tarn.ErrNoClearance)
					}
				}
			}
			return refused
		}
		tt.Update(t, db, func(tx *tarn.Tx) { tx.Label(k.issues.At("7"), "secret") })
		scenario.Equal(t, "what is refused", fmt.Sprint(refused()), "[true false true false true false]")
		tt.Update(t, db, func(tx *tarn.Tx) { k.issues.Put(tx, "7", issue{"bob", 7}) })
		scenario.Equal(t, "what is refused", fmt.Sprint(refused()[:4]), "[false true false true]")
		tt.Update(t, db, func(tx *tarn.Tx) { tx.Declassify(k.issues.At("7"), "secret") })
		scenario.Equal(t, "what is refused", fmt.Sprint(refused()[:4]), "[false false false false]")
	})
}

func TestUniqueRefusesASecondRowAndSeesOwnWrites(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		db := t.Open()
		var users tarn.Collection[string]
		var byMail collection.Unique[string]
		define := func() {
			users = tarn.NewCollection[string](db, "users")
			byMail = collection.NewUnique(db, "by mail", users, func(_, mail string) collection.Key {
				if mail == "" {
					return nil
				}
				return collection.Key{mail}
			})
		}
		put := func(pairs ...string) error {
			return t.Update(db, func(tx *tarn.Tx) {
				for pair := range slices.Chunk(pairs, 2) {
					tarn.NewCollection[string](db, "users").Put(tx, pair[0], pair[1])
				}
			})
		}
		owner := func(tx *tarn.Tx, mail string) string { key, _, _ := byMail.Lookup(tx, mail); return cmp.Or(key, "-") }
		define()
		t.Must(put("ada", "a", "bob", "b", "x", "", "y", ""))
		tt.ExpectError(t, put("eve", "e", "cy", "a"), collection.ErrDuplicate)
		tt.ExpectError(t, put("eve", "e", "cy", "e"), collection.ErrDuplicate)
		tt.ExpectError(t, put("eve", strings.Repeat("e", 1300)), tarn.ErrTooLarge)
		tt.Expect(t, users.At("eve"), "")
		t.Must(put("ada", "b", "bob", "a"))
		tt.Update(t, db, func(tx *tarn.Tx) {
			got := owner(tx, "a")
			users.Put(tx, "bob", "c")
			got += owner(tx, "a") + owner(tx, "c")
			users.Put(tx, "eve", "a")
			users.Delete(tx, "bob")
			scenario.Equal(t, "the owners", got+owner(tx, "a")+owner(tx, "c"), "bob-bobeve-")
		})

		db = t.Open()
		t.Must(put("cy", "a", "dan", "d")) // which nothing here can refuse
		define()
		tt.ExpectError(t, put("zed", "d"), collection.ErrDuplicate)
		tt.ExpectError(t, t.Update(db, func(tx *tarn.Tx) { owner(tx, "a") }), collection.ErrDuplicate)
		t.Must(put("eve", "e"))
		tt.Update(t, db, func(tx *tarn.Tx) { scenario.Equal(t, "the owner", owner(tx, "a"), "cy") })
	})
}

func TestUniqueHoldsAcrossProcesses(t *testing.T) {
	scenario.Counted(t, func(t *scenario.Trial, _ *memkv.Disk) {
		store, results := tt.NewShared(), make(chan error)
		for i := range 4 {
			db := store.Open(t.T)
			users := tarn.NewCollection[string](db, "users")
			collection.NewUnique(db, "by mail", users, func(_, mail string) collection.Key { return collection.Key{mail} })
			go func() {
				time.Sleep(time.Second)
				results <- t.Update(db, func(tx *tarn.Tx) { users.Put(tx, fmt.Sprint(i), "a") })
			}()
		}
		taken := 0
		for range 4 {
			if err := <-results; err == nil {
				taken++
			} else {
				tt.ExpectError(t, err, collection.ErrDuplicate)
			}
		}
		scenario.Equal(t, "how often the key was taken", taken, 1)
	})
}

func TestAFloatSumDoesNotDrift(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		terms := tarn.NewCollection[float64](db, "terms")
		sums := collection.SumBy(db, "sums", terms, func(key string, v float64) (string, float64) { return key[:len(key)-1], v })
		put := func(key string, v float64) { tt.Update(t, db, func(tx *tarn.Tx) { terms.Put(tx, key, v) }) }
		put("a1", 0.1)
		put("a2", math.SmallestNonzeroFloat64)
		for _, v := range []float64{1e300, math.MaxFloat64, math.Inf(1), math.NaN(), -1e17} {
			put("a3", v)
			got, err := sums.At("a").Load(t.Context())
			scenario.Equal(t, "the sum", fmt.Sprint(got, err), fmt.Sprint(v, nil))
		}
		put("a3", 0.2)
		exact, _ := new(big.Rat).Add(new(big.Rat).SetFloat64(0.1), new(big.Rat).SetFloat64(0.2)).Float64()
		tt.Expect(t, sums.At("a"), exact)
		put("a3", -0.1)
		tt.Expect(t, sums.At("a"), math.SmallestNonzeroFloat64)

		// A group that is too long fails only what lists the groups.
		put(strings.Repeat("z", 1250)+"1", 1)
		tt.Expect(t, sums.At("a"), math.SmallestNonzeroFloat64)
		tt.ExpectError(t, t.Update(db, func(tx *tarn.Tx) { _ = slices.Collect(sums.Keys(tx)) }), tarn.ErrTooLarge)
	})
}
