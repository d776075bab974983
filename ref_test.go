package tarn_test

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

// A trigger is a change of a document, and whether it concerns the reads of a path.
type trigger struct {
	Before, After tarn.Value
	Path          []string
	Deep, Shallow bool
}

const ownTriggers = `{"before":{"a":1},"after":{"a":2},"path":["a"],"deep":true,"shallow":true}
{"before":{"a":1},"after":{"a":2},"path":[],"deep":true}
{"before":{"a":1},"after":{"a":1,"b":1},"path":[],"deep":true,"shallow":true}
{"before":{"a":1},"after":{"a":1,"b":1},"path":["a"]}
{"before":{"a":1},"after":{"b":1},"path":[],"deep":true,"shallow":true}
{"before":{"a":null},"after":{},"path":["a"],"deep":true,"shallow":true}
{"before":[1,2],"after":[2,1],"path":[],"deep":true}
{"before":[1,2],"after":[1,2,3],"path":[],"deep":true,"shallow":true}
{"before":[1,2],"after":[1,3],"path":["0"]}
{"before":[1,2],"after":{"0":1},"path":["0"]}
{"before":[],"after":{},"path":[],"deep":true,"shallow":true}
{"before":{"a":1},"after":{"a":2},"path":["a","b"]}
{"before":{"a":1},"after":{"a":{}},"path":["a","b"],"deep":true,"shallow":true}
{"before":{"a":{"b":[1]}},"after":{"a":{"b":[2]}},"path":["a","b"],"deep":true}
{"after":{},"path":["a"],"deep":true,"shallow":true}
{"after":7,"path":["a"]}
{"before":null,"path":[],"deep":true,"shallow":true}`

func TestWhichChangesInvalidateARead(t *testing.T) { checkTriggers(t, ownTriggers) }

func TestWhichChangesInvalidateAReadAgreesWithTheVectors(t *testing.T) {
	data, err := os.ReadFile("../shared/vectors/triggers.jsonl")
	if errors.Is(err, fs.ErrNotExist) {
		t.Skip("the trigger vectors are not part of the repository, and are not beside it")
	}
	tt.Must(t, err)
	checkTriggers(t, string(data))
}

// checkTriggers makes each change twice: beside its readers, where values decide,
// and while they are stored, where digests do.
func checkTriggers(t *testing.T, lines string) {
	scenario.Counted(t, func(t *scenario.Trial, disk *memkv.Disk) {
		var triggers []trigger
		var want []string
		for s := bufio.NewScanner(strings.NewReader(lines)); s.Scan(); {
			var c trigger
			t.Must(json.Unmarshal(s.Bytes(), &c))
			if triggers = append(triggers, c); c.Deep {
				want = append(want, fmt.Sprint("deep ", len(triggers)))
			}
			if c.Shallow {
				want = append(want, fmt.Sprint("shallow ", len(triggers)))
			}
		}
		write := func(db *tarn.Engine, which func(trigger) tarn.Value) {
			tt.Update(t, db, func(tx *tarn.Tx) {
				for i, c := range triggers {
					tx.Write(tarn.Address{ID: strconv.Itoa(i)}, which(c))
				}
			})
		}
		read := func(db *tarn.Engine) {
			for i, c := range triggers {
				at := tarn.Address{ID: strconv.Itoa(i), Path: c.Path}
				t.Compute(db, fmt.Sprint("deep ", i+1), func(tx *tarn.Tx) int { tx.Read(at); return 0 }, tarn.Eager())
				t.Compute(db, fmt.Sprint("shallow ", i+1), func(tx *tarn.Tx) int { tx.ReadShallow(at); return 0 }, tarn.Eager())
			}
		}
		after := func(c trigger) tarn.Value { return c.After }

		db := t.OpenDisk(disk)
		write(db, func(c trigger) tarn.Value { return c.Before })
		read(db)
		scenario.Equal(t, "the number of first runs", len(t.Ran.Take()), 2*len(triggers))
		t.Must(db.Sync(t.Context()))
		restarted := t.OpenDisk(disk.Clone())

		write(db, after)
		t.Ran.ExpectInAnyOrder(t, want...)
		write(restarted, after)
		read(restarted)
		t.Ran.ExpectInAnyOrder(t, want...)
	})
}

func TestAFieldIsAnInputOnItsOwn(t *testing.T) {
	type job struct {
		Name     string `json:"name"`
		Progress int    `json:"progress"`
	}
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		doc := tarn.NewCell[job](db, "doc")
		name := tarn.Field[string](doc, "name")
		tt.Set(t, doc, job{Name: "a"})
		tarn.Effect(db, "name", func(tx *tarn.Tx) error { t.Seen.Add(name.Get(tx)); return nil })
		tarn.Effect(db, "keys", func(tx *tarn.Tx) error { t.Seen.Add(doc.Keys(tx)); return nil })
		t.ExpectSeen("a", "[name progress]")

		tt.Set(t, tarn.Field[int](doc, "progress"), 50)
		tt.Set(t, doc, job{"a", 60})
		t.ExpectSeen()
		tt.Set(t, name, "b")
		t.ExpectSeen("b")
		tt.Update(t, db, name.Delete)
		t.ExpectSeen("", "[progress]")
		tt.Expect(t, doc, job{Progress: 60})
	})
}

func TestValuesRoundTripAndEachReadIsACopy(t *testing.T) {
	type record struct {
		When  time.Time
		Big   uint64
		Bytes []byte
		Tags  map[string][]string `json:"tags,omitempty"`
	}
	fresh := func() record {
		return record{time.Date(2026, 1, 2, 3, 4, 5, 6, time.UTC), 1<<64 - 1, []byte{0, 255}, map[string][]string{"a": {"b"}}}
	}
	scenario.OnDisk(t, func(t *scenario.Trial) {
		c, v := tarn.NewCell[record](t.Open(), "c"), fresh()
		tt.Set(t, c, v)
		v.Bytes[0] = 9
		v, err := c.Load(t.Context())
		t.Must(err)
		v.Tags["a"][0] = "changed"
		tt.Expect(t, c, fresh())
		db := t.Open()
		tt.Expect(t, tarn.NewCell[record](db, "c"), fresh())
		tt.ExpectFailure(t, tarn.NewCell[int](db, "c"), tarn.ErrType)
		tt.ExpectError(t, tarn.NewCell[chan int](db, "c").Store(t.Context(), make(chan int)), tarn.ErrType)
	})
}

func TestAbsentIsNotNull(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		c := tarn.NewCell[*int](db, "c")
		tarn.Effect(db, "e", func(tx *tarn.Tx) error { t.Seen.Add(c.Lookup(tx)); return nil })
		tt.Set(t, c, nil)
		tt.Update(t, db, c.Delete)
		t.ExpectSeen("<nil> false", "<nil> true", "<nil> false")
	})
}

func TestEachHopOfALinkIsAnInput(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		a, b := t.Cell(db, "a", 1), t.Cell(db.Space("far"), "b", 2)
		double := t.Compute(db, "double", scenario.Times(b, 2))
		first, second := tarn.NewCell[int](db, "first"), tarn.NewCell[int](db, "second")
		tt.Update(t, db, func(tx *tarn.Tx) { first.Link(tx, second); second.Link(tx, a) })
		t.Observe(db, "e", first)
		tt.Set(t, a, 3)
		tt.Update(t, db, func(tx *tarn.Tx) { second.Link(tx, double) })
		tt.Set(t, a, 5)
		tt.Set(t, b, 6)
		t.ExpectSeen("e=1", "e=3", "e=4", "e=12")

		tt.Update(t, db, func(tx *tarn.Tx) { second.Link(tx, first) })
		tt.ExpectFailure(t, first, tarn.ErrLinkLoop)
		t.ExpectReported(tarn.ErrLinkLoop)
	})
}

func TestAHandleInAValueIsALink(t *testing.T) {
	type handles struct{ Stock tarn.Cell[int] }
	type values struct{ Stock int }
	scenario.OnDisk(t, func(t *scenario.Trial) {
		db := t.Open()
		tt.Set(t, tarn.NewCell[handles](db, "product"), handles{t.Cell(db, "stock", 4)})

		db = t.Open()
		product, err := tarn.NewCell[handles](db, "product").Load(t.Context())
		t.Must(err)
		resolved := tarn.NewCell[values](db, "product")
		tt.Expect(t, resolved, values{4})
		tt.Set(t, product.Stock, 5)
		tt.Expect(t, resolved, values{5})
	})
}

func TestAKeyListingIgnoresValues(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		c := tarn.NewCollection[int](db, "c")
		tt.Update(t, db, func(tx *tarn.Tx) { c.Put(tx, "b", 1) })
		tarn.Effect(db, "e", func(tx *tarn.Tx) error { t.Seen.Add(slices.Collect(c.Keys(tx))); return nil })
		tt.Update(t, db, func(tx *tarn.Tx) { c.Put(tx, "b", 2) })
		tt.Update(t, db, func(tx *tarn.Tx) { c.Put(tx, "a", 3) })
		tt.Update(t, db, func(tx *tarn.Tx) { c.Delete(tx, "b") })
		t.ExpectSeen("[b]", "[a b]", "[a]")
	})
}

func TestARangeIsAnInputAsFarAsItWasRead(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		for _, step := range []struct {
			key        string
			sum, first int
			runs       []string
		}{
			{"d", 1, 1, []string{"sum", "first"}},
			{"a", 1, 1, nil},
			{"f", 1, 1, nil},
			{"e", 5, 1, []string{"sum"}},
			{"b", 10, 5, []string{"sum", "first"}},
		} {
			db := t.Open()
			c := tarn.NewCollection[int](db, "c")
			tt.Update(t, db, func(tx *tarn.Tx) { c.Put(tx, step.key, len(maps.Collect(c.All(tx)))+1) })
			tt.Expect(t, t.Compute(db, "sum", func(tx *tarn.Tx) (sum int) {
				for _, v := range c.Range(tx, "b", "f") {
					sum += v
				}
				return sum
			}), step.sum)
			tt.Expect(t, t.Compute(db, "first", func(tx *tarn.Tx) int {
				for _, v := range c.Range(tx, "b", "") {
					return v
				}
				return 0
			}), step.first)
			t.ExpectRuns(step.runs...)
		}
	})
}

func TestAnUpdateSeesItsOwnWritesInSourcesOnly(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x, c := t.Cell(db, "x", 1), tarn.NewCollection[int](db, "c")
		double := t.Compute(db, "double", scenario.Times(x, 2))
		tt.Update(t, db, func(tx *tarn.Tx) { c.Put(tx, "old", 1) })
		tt.Update(t, db, func(tx *tarn.Tx) {
			x.Set(tx, 5)
			c.Put(tx, "new", 2)
			c.Delete(tx, "old")
			t.Seen.Add(x.Get(tx), double.Get(tx), maps.Collect(c.All(tx)))
		})
		t.ExpectSeen("5 2 map[new:2]")
		tt.Expect(t, double, 10)
	})
}

func TestAwkwardTextRoundTripsAndNeverCollides(t *testing.T) {
	texts := []string{"", "\x00", "\x00\x01", "\x00\xff", "\xff", "/", "a", "a/", "a/b", "..", "%2F", "~", "$lanes", "a\x00b"}
	scenario.OnDisk(t, func(t *scenario.Trial) {
		visit := func(db *tarn.Engine, do func(c tarn.Cell[string], text string)) {
			pattern := tarn.Define(db, "p", func(p *tarn.Piece, _ int) tarn.Cell[string] { return tarn.NewCell[string](p, "a") })
			for _, a := range texts {
				c, err := pattern.Start(t.Context(), a, 0)
				t.Must(err)
				do(c, "piece"+a)
				do(tarn.NewCell[string](db.Space(a), "z"), "space"+a)
				do(tarn.Field[string](tarn.NewCell[int](db, "map"), a), "field"+a)
			}
		}
		db := t.Open()
		visit(db, func(c tarn.Cell[string], text string) { tt.Set(t, c, text) })
		tt.Update(t, db, func(tx *tarn.Tx) {
			for _, a := range texts {
				for _, b := range texts {
					tarn.NewCollection[string](db, a).Put(tx, b, a+"|"+b)
				}
			}
		})

		db = t.Open()
		visit(db, func(c tarn.Cell[string], text string) { tt.Expect(t, c, text) })
		t.Must(db.View(t.Context(), func(tx *tarn.Tx) error {
			for _, a := range texts {
				var keys []string
				for b, v := range tarn.NewCollection[string](db, a).All(tx) {
					scenario.Equal(t, "a member", v, a+"|"+b)
					keys = append(keys, b)
				}
				if !slices.Equal(keys, slices.Sorted(slices.Values(texts))) {
					t.Errorf("collection %q has the keys %q", a, keys)
				}
			}
			return nil
		}))
	})
}
