package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"log/slog"
	"net/http"
	"net/url"
	"path"
	"strconv"
	"strings"

	"github.com/tarn-go/tarn/introspection"
)

// A remote is the inspector of a running application.
type remote struct {
	base   *url.URL
	client *http.Client
	log    *slog.Logger
}

func newRemote(base *url.URL, log *slog.Logger) *remote {
	return &remote{base, &http.Client{
		Transport:     http.DefaultTransport.(*http.Transport).Clone(),
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}, log}
}

func (r *remote) send(ctx context.Context, query string, params url.Values) (*http.Response, error) {
	u := r.base.JoinPath(query)
	u.RawQuery = params.Encode()
	r.log.Debug("asking", "url", u.Redacted())
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, u.String(), nil)
	if err != nil {
		return nil, err
	}
	resp, err := r.client.Do(req)
	if err != nil {
		return nil, fmt.Errorf("cannot reach %s: %w", r.base.Redacted(), errors.Unwrap(err))
	}
	if !strings.HasPrefix(resp.Header.Get("Content-Type"), "application/json") {
		return nil, errors.Join(r.stranger(resp), resp.Body.Close())
	}
	return resp, nil
}

func (r *remote) stranger(resp *http.Response) error {
	return fmt.Errorf("%s answers %q, and not as a tarn inspector; give the URL at which the application mounts introspection.New(db)",
		r.base.Redacted(), resp.Status)
}

// A line is an error, or a part of a listing, as the handler sends it.
type line[T any] struct {
	Item  *T     `json:"item,omitempty"`
	End   bool   `json:"end,omitempty"`
	Error string `json:"error,omitempty"`
	Code  string `json:"code,omitempty"`
}

var errorCodes = map[string]error{
	"not-found": introspection.ErrNotFound, "no-clearance": introspection.ErrNoClearance, "bad-query": introspection.ErrQuery,
}

func (l line[T]) err() error { return failure{errorCodes[l.Code], l.Error} }

func (r *remote) ask(ctx context.Context, query string, params url.Values, read func(*json.Decoder) error) error {
	resp, err := r.send(ctx, query, params)
	if err != nil {
		return err
	}
	defer func() { _ = resp.Body.Close() }()
	body := json.NewDecoder(resp.Body)
	if resp.StatusCode == http.StatusOK {
		return read(body)
	}
	var refusal line[struct{}]
	if body.Decode(&refusal) != nil || refusal.Code == "" {
		return r.stranger(resp)
	}
	return refusal.err()
}

func one[T any](ctx context.Context, r *remote, query string, params url.Values) (v T, err error) {
	err = r.ask(ctx, query, params, func(body *json.Decoder) error { return body.Decode(&v) })
	return v, err
}

func many[T any](ctx context.Context, r *remote, query string, params url.Values) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		err := r.ask(ctx, query, params, func(body *json.Decoder) error {
			for {
				var l line[T]
				switch err := body.Decode(&l); {
				case err != nil:
					return fmt.Errorf("the listing was cut short: %w", err)
				case l.Error != "":
					return l.err()
				case l.End:
					return nil
				case l.Item == nil:
					return errors.New("the answer is not a tarn inspector's")
				case !yield(*l.Item, nil):
					return nil
				}
			}
		})
		if err != nil {
			var none T
			yield(none, err)
		}
	}
}

// ServeHTTP passes a query on, and nothing else of the request.
func (r *remote) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	resp, err := r.send(req.Context(), path.Base(req.URL.Path), req.URL.Query())
	if err != nil {
		refuse(w, http.StatusBadGateway, err)
		return
	}
	defer func() { _ = resp.Body.Close() }()
	w.Header().Set("Content-Type", resp.Header.Get("Content-Type"))
	w.WriteHeader(resp.StatusCode)
	_, _ = io.Copy(w, resp.Body) // the page notices a body that is cut short
}

func (r *remote) Summary(ctx context.Context, exact bool) (introspection.Summary, error) {
	return one[introspection.Summary](ctx, r, "summary", url.Values{"exact": {strconv.FormatBool(exact)}})
}

func (r *remote) Pieces(ctx context.Context, pattern string) iter.Seq2[introspection.Piece, error] {
	return many[introspection.Piece](ctx, r, "pieces", url.Values{"pattern": {pattern}})
}

func (r *remote) Nodes(ctx context.Context, q introspection.NodeQuery) iter.Seq2[introspection.Node, error] {
	return many[introspection.Node](ctx, r, "nodes", url.Values{
		"piece": {q.Piece}, "kind": {string(q.Kind)}, "status": {string(q.Status)},
		"match": {q.Match}, "documents": {strconv.FormatBool(q.Documents)},
	})
}

func (r *remote) Node(ctx context.Context, id string) (introspection.Detail, error) {
	return one[introspection.Detail](ctx, r, "node", url.Values{"id": {id}})
}

func (r *remote) Why(ctx context.Context, id string) (introspection.Explanation, error) {
	return one[introspection.Explanation](ctx, r, "why", url.Values{"id": {id}})
}

func (r *remote) Get(ctx context.Context, address string) (introspection.Document, error) {
	return one[introspection.Document](ctx, r, "get", url.Values{"address": {address}})
}

func (r *remote) Documents(ctx context.Context, q introspection.DocumentQuery) iter.Seq2[introspection.Document, error] {
	return many[introspection.Document](ctx, r, "docs", url.Values{"prefix": {q.Prefix}, "complete": {strconv.FormatBool(q.Complete)}})
}

func (r *remote) Events(ctx context.Context, q introspection.EventQuery) iter.Seq2[introspection.Event, error] {
	return many[introspection.Event](ctx, r, "events", url.Values{"id": {q.ID}, "stream": {q.Stream}, "state": {string(q.State)}})
}

func (r *remote) Graph(ctx context.Context, q introspection.GraphQuery) (introspection.Graph, error) {
	return one[introspection.Graph](ctx, r, "graph", url.Values{
		"around": {q.Around}, "depth": {strconv.Itoa(q.Depth)}, "limit": {strconv.Itoa(q.Limit)},
		"overview": {strconv.FormatBool(q.Overview)}, "expand": q.Expand,
	})
}

func (r *remote) Trace(ctx context.Context, after uint64) ([]introspection.Activity, error) {
	return one[[]introspection.Activity](ctx, r, "trace", url.Values{"after": {strconv.FormatUint(after, 10)}})
}

func (r *remote) Top(ctx context.Context) ([]introspection.Cost, error) {
	return one[[]introspection.Cost](ctx, r, "top", nil)
}
