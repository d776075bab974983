package introspection_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/introspection"
	"github.com/tarn-go/tarn/kit/outbox"
)

func ask(t *testing.T, in *introspection.Inspector, method, query string) (status int, body string) {
	w := httptest.NewRecorder()
	in.ServeHTTP(w, httptest.NewRequestWithContext(t.Context(), method, "/debug/tarn/"+query, nil))
	return w.Code, w.Body.String()
}

// crawl asks every query, about each of the ids, and returns all the answers.
func crawl(t *testing.T, in *introspection.Inspector, ids ...string) string {
	queries := []string{
		"summary", "summary?exact=true", "stats", "trace", "top", "nodes?documents=true", "docs", "docs?complete=true",
		"pieces", "events", "graph", "graph?overview=true", "graph?overview=true&expand=staff/*&expand=card/*@limit",
	}
	for _, id := range ids {
		for _, query := range []string{"node?id=", "why?id=", "get?address=", "graph?depth=9&around="} {
			queries = append(queries, query+url.QueryEscape(id))
		}
	}
	var answers strings.Builder
	for _, query := range queries {
		status, body := ask(t, in, http.MethodGet, query)
		if status == http.StatusInternalServerError || status == http.StatusBadRequest {
			t.Errorf("%s: %d %s", query, status, body)
		}
		fmt.Fprint(&answers, query, " -> ", body)
	}
	return answers.String()
}

// defineSecrets spreads labelled data by each route that the engine has. Each
// route carries a word of its own, which starts with SECRET.
func defineSecrets(t *testing.T, db *tarn.Engine) {
	staff, open := tarn.NewCollection[string](db, "staff"), tarn.NewCell[bool](db, "open")
	member, side := staff.At("SECRET-key"), tarn.NewCell[string](db, "side")
	tarntest.Update(t, db, func(tx *tarn.Tx) {
		staff.Put(tx, "public", "PUBLIC")
		tarn.NewCell[string](db, "alias").Link(tx, tarn.NewCell[string](db, "vault"))
	})
	tarntest.Update(t, db, func(tx *tarn.Tx) {
		staff.Put(tx, "SECRET-key", "SECRET")
		tx.Label(member, "hr")
	})
	tarntest.Update(t, db, func(tx *tarn.Tx) {
		tarn.Field[string](tarn.NewCell[tarn.Value](db, "vault"), "in").Set(tx, member.Get(tx)+"-linked")
	})

	tarntest.Expect(t, tarn.Compute(db, "derived", func(tx *tarn.Tx) (string, error) {
		side.Set(tx, member.Get(tx)+"-side")
		return member.Get(tx) + "-derived", nil
	}, tarn.Writes(side)), "SECRET-derived")
	tarntest.Expect(t, tarn.Compute(db, "listed", func(tx *tarn.Tx) (keys string, _ error) {
		for key := range staff.Keys(tx) {
			keys += key + "-listed "
		}
		return keys, nil
	}), "SECRET-key-listed public-listed ")
	tarntest.Expect(t, tarn.Compute(db, "declassified", func(tx *tarn.Tx) (int, error) {
		tx.Declassify(tx.Node(), "hr")
		return len(member.Get(tx)), nil
	}), 6)
	failing := tarn.Compute(db, "failing", func(tx *tarn.Tx) (int, error) { return 0, errors.New(member.Get(tx) + "-error") })
	if _, err := failing.Load(t.Context()); err == nil {
		t.Fatal("failing did not fail")
	}
	tarn.Effect(db, "effect", func(tx *tarn.Tx) error {
		return fmt.Errorf("%s-effect %v", member.Get(tx), open.Get(tx))
	}, tarn.Clearance("hr"), tarn.Resumed())

	cards := tarn.Define(db, "card", func(p *tarn.Piece, owner string) tarn.Computed[string] {
		return tarn.Compute(p, "limit", func(*tarn.Tx) (string, error) { return owner + "-piece", nil }, tarn.Eager())
	})
	pay := tarn.Handle(db, "pay", func(_ *tarn.Tx, to string) (string, error) { return to + "-result", nil })
	refuse := tarn.Handle(db, "refuse", func(_ *tarn.Tx, to string) (string, error) { return "", errors.New(to + "-refusal") })
	tarntest.Update(t, db, func(tx *tarn.Tx) {
		secret := member.Get(tx)
		cards.Spawn(tx, secret+"-card", secret+"-args")
		pay.Emit(tx, secret+"-paid")
		refuse.Emit(tx, secret+"-payload")
		outbox.New[string, string](db, "mail").Notify(tx, secret+"-mail")
	})
	tarntest.Must(t, db.Idle(t.Context()))
	tarntest.Set(t, open, true)
}

func TestNothingIsShownBeyondTheClearance(t *testing.T) {
	ids := []string{
		"staff/public", "open", "alias", "alias#in", "vault", "side", "derived", "listed", "declassified", "failing", "effect",
		"staff/SECRT-key", "limit", // for which a suggestion would be a leak
	}
	words := []string{"key", "linked", "side", "derived", "key-listed", "error", "effect", "card", "args", "args-piece", "paid-result", "payload-refusal", "mail"}
	onEngines(t, func(t *testing.T, s *tarntest.Store) {
		db, hr := s.Open(), introspection.WithClearance("hr")
		other := introspection.New(db, introspection.WithTrace(1000), introspection.WithClearance("sales"))
		_, err := other.Break("effect", func(introspection.Activity) { t.Error("a breakpoint saw the effect") })
		tarntest.Must(t, err)
		defineSecrets(t, db)
		hides := func(in *introspection.Inspector) {
			t.Helper()
			answers := crawl(t, in, ids...)
			expectText(t, answers, "PUBLIC")
			for line := range strings.Lines(answers) {
				if strings.Contains(line, "SECRET") {
					t.Errorf("leaked: %s", line)
				}
			}
			_, whole := ask(t, in, http.MethodGet, "docs?prefix=staff/&complete=true")
			expectText(t, whole, `"code":"no-clearance"`)
			_, err := in.Get(t.Context(), "alias#in")
			tarntest.ExpectError(t, err, introspection.ErrNoClearance)
		}
		shows := func(in *introspection.Inspector) {
			t.Helper()
			answers := crawl(t, in, ids...)
			for _, word := range words {
				if !strings.Contains(answers, "SECRET-"+word) {
					t.Errorf("SECRET-%s is not shown even with the clearance", word)
				}
			}
		}
		hides(other)
		if shows(introspection.New(db, hr)); s.New != nil {
			closed(t, s, hides)
			closed(t, s, shows, hr)
			hides(introspection.New(s.Open()))
		}
	})
}

func TestTheHandlerOnlyLooks(t *testing.T) {
	onStores(t, func(t *testing.T, s *tarntest.Store) {
		db := s.Open()
		m := newMesh(db, 1, new(tarntest.Log))
		m.loadAll(t)
		tarntest.Set(t, m.cells[0], 1)
		db = s.Open()
		newMesh(db, 1, new(tarntest.Log))
		time.Sleep(time.Minute)
		in := introspection.New(db)
		before, err := in.Stats(t.Context())
		tarntest.Must(t, err)

		for _, method := range []string{http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete} {
			if status, _ := ask(t, in, method, "get?address=c0"); status != http.StatusMethodNotAllowed {
				t.Errorf("%s gives %d", method, status)
			}
		}
		expectText(t, crawl(t, in, "c0", "n03", "n14"), `"status":"stale"`)
		time.Sleep(time.Minute)
		if after, err := in.Stats(t.Context()); err != nil || after != before {
			t.Errorf("the engine went from %+v to %+v, %v", before, after, err)
		}
	})
}

func TestTheHandlersAnswers(t *testing.T) {
	tarntest.On(t, func(t *testing.T, s *tarntest.Store) {
		db := s.Open()
		tarntest.Set(t, tarn.NewCell[string](db, "greeting"), "<b>")
		tarntest.Set(t, tarn.NewCell[uint64](db, "most"), 1<<64-1)
		in := introspection.New(db)
		expect := func(query string, wantStatus int, want string) {
			t.Helper()
			if status, body := ask(t, in, http.MethodGet, query); status != wantStatus || !strings.Contains(body, want) {
				t.Errorf("%s gives %d %s, want %d %s", query, status, body, wantStatus, want)
			}
		}
		expect("get?address=most", 200, `{"address":"most","value":18446744073709551615,"kind":"source"}`)
		expect("docs?limit=1", 200, `{"item":{"address":"greeting","value":"\u003cb\u003e","kind":"source"}}`+"\n"+`{"end":true}`)
		expect("node?id=greetnig", 404, `did you mean greeting?","code":"not-found"`)
		expect("node?id=a:b:c", 400, `misplaced ':'`)
		expect("nodes?status=dirty", 400, `unknown status \"dirty\"`)
		expect("nodes?limit=-1", 400, `limit is \"-1\", not a count`)
		expect("summary?exact=perhaps", 400, `not true or false`)
		expect("set", 400, `not one of its queries`)
		expect("trace", 501, `WithTrace`)
		s.Close()
		expect("summary", 503, `"code":"closed"`)
	}, tarntest.Memory)
}
