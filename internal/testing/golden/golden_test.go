package golden

import (
	"archive/zip"
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/backends"
	"github.com/tarn-go/tarn/internal/testing/pgtest"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/outbox"
)

// unpack returns a new directory with the contents of an archive.
func unpack(t *testing.T, name string) string {
	z, err := zip.OpenReader(filepath.Join("testdata", "format1", name+".zip"))
	tt.Must(t, err)
	dir := t.TempDir()
	tt.Must(t, errors.Join(os.CopyFS(dir, z), z.Close()))
	return dir
}

func contents(t *testing.T, name string) []byte {
	data, err := os.ReadFile(filepath.Join(unpack(t, name), storeName))
	tt.Must(t, err)
	return data
}

// everyStore make copies of the golden stores.
func everyStore() (all []tt.Backend) {
	for _, e := range backends.All {
		all = append(all, tt.Backend{Name: e.Name, New: func(t *testing.T) opener { return embeddedAt(e, unpack(t, e.Name)) }})
	}
	return append(all, tt.Backend{Name: "backup", New: func(t *testing.T) opener {
		e, dir := backends.All[0], t.TempDir()
		kv, err := e.Open(filepath.Join(dir, storeName), false)
		tt.Must(t, err)
		tt.Must(t, errors.Join(tarn.Restore(t.Context(), bytes.NewReader(contents(t, "backup")), kv), kv.Close()))
		return embeddedAt(e, dir)
	}}, tt.Backend{Name: "postgres", Shared: true, New: func(t *testing.T) opener {
		url := pgtest.URL(t)
		_, err := connect(t, url).Exec(t.Context(), string(contents(t, "postgres")))
		tt.Must(t, err)
		return postgresAt(url)
	}})
}

// downtime is how long after its writing a store is opened.
const downtime = 10 * time.Minute

// each runs test on a copy of every golden store, which has to verify before and after.
func each(t *testing.T, test func(*testing.T, *tt.Store, *program)) {
	tt.On(t, func(t *testing.T, s *tt.Store) {
		time.Sleep(downtime)
		db := open(s)
		tt.Must(t, db.Verify(t.Context()))
		test(t, s, define(t, db))
		tt.Must(t, errors.Join(append(s.Reported(), open(s).Verify(t.Context()))...))
	}, everyStore()...)
}

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// resume handles the events that were queued, and expects each once.
func (p *program) resume(t *testing.T) {
	t.Helper()
	tt.Must(t, p.db.Idle(t.Context()))
	ran := p.ran.Take()
	other := slices.Index(ran, "audit 1") // in a lane of its own
	if want := []string{"pay 8", "deposit running 30", "pay 9", "answered resolved 6 false"}; other < 0 ||
		!slices.Equal(slices.Concat(ran[:other], ran[other+1:]), want) {
		t.Fatalf("ran %q, want %q and audit 1", ran, want)
	}
}

func expectCall[E any, R comparable](t *testing.T, to tarn.Stream[E, R], event E, want R, opts ...tarn.SendOption) {
	t.Helper()
	if got, err := to.Call(t.Context(), event, opts...); got != want || err != nil {
		t.Fatalf("%v answers %v with %v, %v; want %v", to.Address(), event, got, err, want)
	}
}

func (p *program) expectLabels(t *testing.T, of tarn.Ref[int], want ...string) {
	t.Helper()
	var got []string
	tt.Must(t, p.db.View(t.Context(), func(tx *tarn.Tx) error { of.Get(tx); got = tx.Labels(); return nil }))
	if !slices.Equal(got, want) {
		t.Fatalf("%v has the labels %q, want %q", of.Address(), got, want)
	}
}

func TestStoredResultsAreServedWithoutARun(t *testing.T) {
	each(t, func(t *testing.T, s *tt.Store, p *program) {
		p.expectResults(t, stored())
		tt.Expect(t, p.account(t, "running").worth, 7+2*27)
		tt.Expect(t, p.account(t, "spawned").worth, 20*27)
		if kinds, err := p.kinds.Load(t.Context()); err != nil || !kinds.Equal(everyKind) {
			t.Fatalf("the document is %v, %v; want %v", kinds, err, everyKind)
		}
		p.expectLabels(t, p.secret.Ref, "private")
		p.expectLabels(t, p.hidden.Ref, "private")
		p.expectLabels(t, p.total.Ref)
		p.ran.Expect(t)

		// One was out of date when it was stored, and the other defines a closure.
		tt.Expect(t, p.taxed, 3*27)
		tt.Expect(t, p.parent, 21)
		p.ran.Expect(t, "taxed", "parent")

		p = define(t, open(s))
		p.expectResults(t, stored())
		tt.Expect(t, p.taxed, 3*27)
		p.ran.Expect(t)
	})
}

// Nothing is read before the write, so it has to reach its readers through the store.
func TestAWriteUpdatesAllThatRestsOnItAndNoMore(t *testing.T) {
	each(t, func(t *testing.T, s *tt.Store, p *program) {
		p.resume(t)
		want := stored()
		want.prices["saffron"], want.secret, want.parcel, want.likes = 30, 43, "shipped", 6
		want.orders["01"], want.orders["new"] = order{"zoe", "saffron", 3}, order{"ada", "tea", 2}
		delete(want.orders, "02")
		tt.Update(t, p.db, func(tx *tarn.Tx) {
			p.prices.Put(tx, "saffron", 30)
			p.orders.Put(tx, "01", want.orders["01"])
			p.orders.Put(tx, "new", want.orders["new"])
			p.orders.Delete(tx, "02")
			p.secret.Set(tx, 43)
			p.likes.Add(tx, 1)
		})
		expectCall(t, p.parcel.Events(), "ship", true)
		tt.Must(t, p.db.Idle(t.Context()))
		p.ran.ExpectInAnyOrder(t, "announce 30", "copier", "monitor standing", "exit ship", "transition ship", "enter ship",
			"Filter 01", "Filter new", "GroupBy 01", "GroupBy new", "FlatMap 01", "FlatMap new")

		p.expectResults(t, want)
		tt.Expect(t, p.account(t, "running").worth, 37+2*37)
		tt.Expect(t, p.taxed, 3*37)
		tt.Expect(t, p.parent, 31)
		p.expectLabels(t, p.hidden.Ref, "private")
		p.ran.ExpectInAnyOrder(t, "total", "hidden", "spawner", "worth spawned", "Map 01", "Map new", "task.Map saffron",
			"Async input", "Async work", "summary", "worth running", "taxed", "parent", "child")

		p = define(t, open(s))
		p.expectResults(t, want)
		p.ran.Expect(t)
	})
}

func TestEventsAreHandledOnceAndTheirReceiptsAnswer(t *testing.T) {
	each(t, func(t *testing.T, s *tt.Store, p *program) {
		ctx := t.Context()
		refund := tarn.Handle(p.db, "refund", func(_ *tarn.Tx, n int) (int, error) { p.ran.Add("refund ", n); return n, nil })
		p.resume(t)
		expectCall(t, p.pay, 2, 101, tarn.Key("handled"))
		expectCall(t, p.parcel.Events(), "pay", true, tarn.Key("pay"))
		if _, err := p.pay.Call(ctx, 2, tarn.Key("failed")); err == nil || !strings.Contains(err.Error(), errRefused.Error()) {
			t.Fatalf("the failed event's key gives %v, want %v", err, errRefused)
		}
		tt.Must(t, p.db.View(ctx, func(tx *tarn.Tx) error {
			if _, running := p.accounts.Lookup(tx, "stopped"); running {
				return errors.New("the stopped piece runs")
			}
			return nil
		}))
		p.ran.Expect(t)

		stopped, err := p.accounts.Open(ctx, "stopped")
		tt.Must(t, errors.Join(err, p.overdraft.Store(ctx, true)))
		id := func(name string) tarn.EventID {
			id, err := p.eventIDs.At(name).Load(ctx)
			tt.Must(t, err)
			return id
		}
		for range 2 {
			tt.Must(t, errors.Join(p.pay.Retry(ctx, id("failed")), refund.Retry(ctx, id("no handler")),
				stopped.deposit.Retry(ctx, id("stopped")), p.db.Idle(ctx)))
		}
		p.ran.Expect(t, "pay -1", "refund 5", "deposit stopped 40")
		tt.Expect(t, stopped.worth, 11+40+3*27)

		p = define(t, open(s))
		tt.Must(t, p.db.Idle(ctx))
		p.ran.Expect(t)
		tt.Expect(t, p.paid, []int{1, 8, 9, -1})
		tt.Expect(t, p.account(t, "running").balance, 37)
	})
}

func (p *program) serve(log *tt.Log) {
	p.mail.Serve(1, func(ctx context.Context, r outbox.Request[string]) error {
		if log.Add(fmt.Sprintf("%s, %s, attempt %d %v", r.Value, r.Kind, r.Attempts, r.Labels)); r.Kind == outbox.Never {
			return nil
		}
		return p.mail.Resolve(ctx, r.ID, 7)
	})
}

func TestRequestsAreDeliveredOnce(t *testing.T) {
	each(t, func(t *testing.T, s *tt.Store, p *program) {
		var delivered tt.Log
		p.resume(t)
		p.serve(&delivered)
		pass(downtime)
		delivered.ExpectInAnyOrder(t, "held question, once, attempt 2 []", "held feed, many, attempt 2 []", "backoff, never, attempt 2 []",
			"open, never, attempt 1 []", "open question, once, attempt 1 []", "labelled 42, never, attempt 1 [private]")
		p.ran.ExpectInAnyOrder(t, "answered held question 7 false", "answered held feed 7 false", "answered held feed 0 true",
			"answered open question 7 false")

		p = define(t, open(s))
		p.serve(&delivered)
		tt.Must(t, p.db.Resume(t.Context()))
		pass(downtime)
		delivered.Expect(t)
		p.ran.Expect(t)
		tt.Must(t, p.db.View(t.Context(), func(tx *tarn.Tx) error {
			for r := range p.mail.Open(tx) {
				return fmt.Errorf("request %q is still open", r.Value)
			}
			return nil
		}))
	})
}

func TestStreamsAndReplicatedCellsGoOnFromTheirState(t *testing.T) {
	each(t, func(t *testing.T, _ *tt.Store, p *program) {
		p.resume(t)
		expectCall(t, p.words, "next", struct{}{})
		p.ran.Expect(t, "Combine {20 next}")
		expectCall(t, p.numbers, "3", struct{}{})
		tt.Must(t, p.db.Idle(t.Context()))
		p.ran.ExpectInAnyOrder(t, "Scan 61", "Pairwise {20 30}", "WithLatestFrom {30 next}", "Combine {30 next}", "WindowCount [10 20 30]", "audit 30")
		tt.Expect(t, p.folded, 10*20*30)

		tt.Update(t, p.db, p.valve.Resume)
		pass(windowLength - downtime - time.Minute)
		p.ran.Expect(t, "Valve 10", "Valve 20", "Valve 30")
		pass(2 * time.Minute)
		p.ran.Expect(t, "WindowTime [10 20 30]")

		tt.Expect(t, p.title, "title")
		tt.Expect(t, p.notes, []string{"note"})
		tt.Update(t, p.db, func(tx *tarn.Tx) { p.title.Set(tx, "new title"); p.notes.Set(tx, "new note"); p.likes.Add(tx, -1) })
		tt.Expect(t, p.title, "new title")
		tt.Expect(t, p.notes, []string{"new note"})
		tt.Expect(t, p.likes, 4)
	})
}
