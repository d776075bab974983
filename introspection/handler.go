package introspection

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"net/url"
	"path"
	"strconv"
	"time"

	"github.com/tarn-go/tarn/storage"
)

// ServeHTTP answers the queries as JSON, to GET requests only. The last element
// of the path names the query, so the handler can be mounted anywhere;
// docs/inspect.md lists them.
//
// It does not ask who is calling. Mount it as you would net/http/pprof: on
// loopback, or behind the application's own authentication.
func (in *Inspector) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	start := time.Now()
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		w.Header().Set("Allow", "GET, HEAD")
		w.WriteHeader(http.StatusMethodNotAllowed)
		_ = json.NewEncoder(w).Encode(line[struct{}]{Error: "tarn: the inspector is read-only", Code: "read-only"})
		return
	}
	query := path.Base(r.URL.Path)
	err := in.route(&exchange{w: w, params: r.URL.Query()}, r, query)
	in.logger.DebugContext(r.Context(), "tarn: inspected", "query", query, "took", time.Since(start), "failed", err != nil)
}

func (in *Inspector) route(x *exchange, r *http.Request, query string) error {
	ctx, text := r.Context(), x.params.Get
	limit := x.number("limit")
	switch query {
	case "summary":
		exact := x.flag("exact")
		return one(x, func() (Summary, error) { return in.Summary(ctx, exact) })
	case "stats":
		return one(x, func() (Stats, error) { return in.Stats(ctx) })
	case "node":
		return one(x, func() (Detail, error) { return in.Node(ctx, text("id")) })
	case "why":
		return one(x, func() (Explanation, error) { return in.Why(ctx, text("id")) })
	case "get":
		return one(x, func() (Document, error) { return in.Get(ctx, text("address")) })
	case "graph":
		q := GraphQuery{text("around"), x.number("depth"), limit, x.flag("overview"), x.params["expand"]}
		return one(x, func() (Graph, error) { return in.Graph(ctx, q) })
	case "trace":
		after := x.number("after")
		return one(x, func() ([]Activity, error) { return in.Trace(ctx, uint64(after)) })
	case "top":
		return one(x, func() ([]Cost, error) { return in.Top(ctx) })
	case "nodes":
		q := NodeQuery{text("piece"), Kind(text("kind")), Status(text("status")), text("match"), x.flag("documents")}
		return many(x, limit, in.Nodes(ctx, q))
	case "docs":
		return many(x, limit, in.Documents(ctx, DocumentQuery{text("prefix"), x.flag("complete")}))
	case "pieces":
		return many(x, limit, in.Pieces(ctx, text("pattern")))
	case "events":
		return many(x, limit, in.Events(ctx, EventQuery{text("id"), text("stream"), EventState(text("state"))}))
	}
	return x.refuse(fmt.Errorf("%w: this is a tarn inspector, and %q is not one of its queries; try the inspect command", ErrQuery, query))
}

// An exchange is one request. It keeps the first fault of its parameters.
type exchange struct {
	w      http.ResponseWriter
	params url.Values
	err    error
}

func (x *exchange) number(name string) int {
	n, err := strconv.Atoi(cmp.Or(x.params.Get(name), "0"))
	if err != nil || n < 0 {
		x.err = fmt.Errorf("%w: %s is %q, not a count", ErrQuery, name, x.params.Get(name))
	}
	return n
}

func (x *exchange) flag(name string) bool {
	b, err := strconv.ParseBool(cmp.Or(x.params.Get(name), "false"))
	if err != nil {
		x.err = fmt.Errorf("%w: %s is %q, not true or false", ErrQuery, name, x.params.Get(name))
	}
	return b
}

// A line is an error, or a part of a listing. A listing that does not end with
// an error or with End has been cut short.
type line[T any] struct {
	Item  *T     `json:"item,omitempty"`
	End   bool   `json:"end,omitempty"`
	Error string `json:"error,omitempty"`
	Code  string `json:"code,omitempty"`
}

func classify(err error) (status int, code string) {
	switch {
	case errors.Is(err, ErrNotFound):
		return http.StatusNotFound, "not-found"
	case errors.Is(err, ErrNoClearance):
		return http.StatusForbidden, "no-clearance"
	case errors.Is(err, ErrQuery):
		return http.StatusBadRequest, "bad-query"
	case errors.Is(err, ErrUnavailable):
		return http.StatusNotImplemented, "unavailable"
	case errors.Is(err, storage.ErrClosed):
		return http.StatusServiceUnavailable, "closed"
	}
	return http.StatusInternalServerError, "failed"
}

func (x *exchange) refuse(err error) error {
	status, _ := classify(err)
	x.w.WriteHeader(status)
	return x.abandon(err)
}

func (x *exchange) abandon(err error) error {
	_, code := classify(err)
	return errors.Join(err, json.NewEncoder(x.w).Encode(line[struct{}]{Error: err.Error(), Code: code}))
}

func one[T any](x *exchange, query func() (T, error)) error {
	if x.err != nil {
		return x.refuse(x.err)
	}
	v, err := query()
	if err != nil {
		return x.refuse(err)
	}
	return json.NewEncoder(x.w).Encode(v)
}

func many[T any](x *exchange, limit int, items iter.Seq2[T, error]) error {
	if x.err != nil {
		return x.refuse(x.err)
	}
	x.w.Header().Set("Content-Type", "application/jsonl")
	out, sent := json.NewEncoder(x.w), 0
	for item, err := range items {
		switch {
		case err != nil && sent == 0:
			return x.refuse(err)
		case err != nil:
			return x.abandon(err)
		}
		if err := out.Encode(line[T]{Item: &item}); err != nil {
			return err
		}
		if sent++; sent == limit {
			break
		}
	}
	return out.Encode(line[T]{End: true})
}
