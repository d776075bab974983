package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"net"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"strings"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/backends"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/introspection"
	"github.com/tarn-go/tarn/storage"
	"github.com/tarn-go/tarn/storage/postgres"
)

// A source answers questions: an inspector here, or one behind a URL.
type source interface {
	http.Handler
	Summary(ctx context.Context, exact bool) (introspection.Summary, error)
	Pieces(ctx context.Context, pattern string) iter.Seq2[introspection.Piece, error]
	Nodes(context.Context, introspection.NodeQuery) iter.Seq2[introspection.Node, error]
	Node(ctx context.Context, id string) (introspection.Detail, error)
	Why(ctx context.Context, id string) (introspection.Explanation, error)
	Get(ctx context.Context, address string) (introspection.Document, error)
	Documents(context.Context, introspection.DocumentQuery) iter.Seq2[introspection.Document, error]
	Events(context.Context, introspection.EventQuery) iter.Seq2[introspection.Event, error]
	Graph(context.Context, introspection.GraphQuery) (introspection.Graph, error)
	Trace(ctx context.Context, after uint64) ([]introspection.Activity, error)
	Top(context.Context) ([]introspection.Cost, error)
}

func (a *app) withSource(ctx context.Context, name string, work func(source) error) error {
	u, err := storeURL(name)
	switch {
	case err != nil:
		return err
	case isLive(u) && len(a.clearance) > 0:
		return failf(errInput, "--clearance is for closed stores: an application sets its own with introspection.WithClearance")
	case isLive(u):
		r := newRemote(u, a.log)
		defer r.client.CloseIdleConnections()
		return work(r)
	}
	return a.withStore(ctx, name, access{readOnly: true}, func(s *store) error {
		in, err := a.inspector(s)
		if err == nil {
			err = work(in)
		}
		if errors.Is(err, tarn.ErrNoClearance) {
			return fmt.Errorf("%w; name the labels with --clearance", err)
		}
		return err
	})
}

func (a *app) inspector(s *store) (*introspection.Inspector, error) {
	return introspection.OfStore(s, introspection.WithClearance(a.clearance...), introspection.WithLogger(a.log))
}

// A store is one that this process has open.
type store struct {
	storage.Authority
	kv storage.KV // nil for PostgreSQL
}

// access says how to open a store.
type access struct {
	readOnly bool
	// create allows for a store that is not there. It gets the named engine, or bolt.
	create bool
	engine string
}

// withStore opens a store for some work. One that it has created for work that
// fails, it removes again, unless it is a database.
func (a *app) withStore(ctx context.Context, name string, how access, work func(*store) error) error {
	_, statErr := os.Lstat(name)
	start := time.Now()
	s, err := a.open(ctx, name, how)
	if err != nil {
		return err
	}
	a.log.Debug("opened", "store", redact(name, []string{name}), "readOnly", how.readOnly, "took", time.Since(start))
	err = work(s)
	if closeErr := s.Close(); err == nil && !errors.Is(closeErr, tarn.ErrClosed) {
		err = closeErr
	}
	if err != nil && how.create && s.kv != nil && errors.Is(statErr, fs.ErrNotExist) {
		return errors.Join(err, os.RemoveAll(name))
	}
	return err
}

func (a *app) open(ctx context.Context, name string, how access) (*store, error) {
	u, err := storeURL(name)
	switch {
	case err != nil:
		return nil, err
	case isLive(u):
		return nil, failf(errInput, "%s is a running application, whose handler only looks; stop it, and name its store", name)
	case u != nil && how.engine != "":
		return nil, failf(errInput, "--engine is for a path, and %s is a database", name)
	case u != nil:
		return a.openPostgres(ctx, name, how)
	}
	engine, err := engineAt(name, how)
	if err != nil {
		return nil, err
	}
	kv, err := engine.Open(name, how.readOnly)
	if errors.Is(err, tarn.ErrLocked) {
		return nil, failf(err, "%s is locked by another process. To look at a running application, "+
			"have it mount introspection.New(db), and give that URL as the store, as in http://localhost:8080/debug/tarn", name)
	}
	if err != nil {
		return nil, err
	}
	return &store{replica.Embedded(kv), kv}, nil
}

func engineAt(path string, how access) (backends.Backend, error) {
	engine, err := backends.Detect(path)
	switch {
	case how.create && errors.Is(err, fs.ErrNotExist) && how.engine == "":
		return backends.All[0], nil
	case how.create && errors.Is(err, fs.ErrNotExist):
		if engine, err = backends.Named(how.engine); err != nil {
			return engine, failf(errInput, "%v", err)
		}
	case err == nil && how.engine != "" && how.engine != engine.Name:
		return engine, failf(errInput, "%s is a %s store already, not %s", path, engine.Name, how.engine)
	}
	return engine, err
}

func (a *app) openPostgres(ctx context.Context, url string, how access) (*store, error) {
	opts := []postgres.Option{postgres.Logger(a.log), postgres.RetryFor(10 * time.Second)}
	if !how.create {
		// Opening for writing would create the tables.
		probe, err := postgres.Open(ctx, url, append(opts, postgres.ReadOnly())...)
		if _, unreachable := errors.AsType[*net.OpError](err); unreachable {
			return nil, failf(nil, "%v", err) // a missing socket is not a missing store
		}
		if err != nil || how.readOnly {
			return &store{Authority: probe}, err
		}
		if err := probe.Close(); err != nil {
			return nil, err
		}
	}
	authority, err := postgres.Open(ctx, url, opts...)
	return &store{Authority: authority}, err
}

// withEngine does some work on an engine that defines no nodes, and never
// resumes. It leaves the store closed.
func (a *app) withEngine(s *store, work func(*tarn.Engine) error) (err error) {
	var db *tarn.Engine
	if s.kv != nil {
		db, err = tarn.OpenKV(s.kv, tarn.WithLogger(a.log))
	} else {
		db, err = tarn.OpenAuthority(s.Authority, tarn.WithLogger(a.log))
	}
	if err != nil {
		return err
	}
	return errors.Join(work(db), db.Close())
}

var scheme = regexp.MustCompile(`^[a-zA-Z][a-zA-Z0-9+.-]*://`)

// storeURL returns nil for a path. Its errors never quote a malformed URL, in
// which the password could be anywhere.
func storeURL(name string) (*url.URL, error) {
	if !scheme.MatchString(name) {
		return nil, nil
	}
	u, err := url.Parse(name)
	switch {
	case err != nil || strings.Contains(u.EscapedPath()+u.RawQuery+u.EscapedFragment(), "@") && u.Port() != "" && u.User == nil:
		return nil, failf(errInput, "the store's URL is malformed; percent-escape any punctuation in its password")
	case !isLive(u) && u.Scheme != "postgres" && u.Scheme != "postgresql":
		return nil, failf(errInput, "unknown scheme %q: a store is a path, or a postgres, http or https URL", u.Scheme)
	}
	return u, nil
}

func isLive(u *url.URL) bool { return u != nil && (u.Scheme == "http" || u.Scheme == "https") }

var passwords = []*regexp.Regexp{
	regexp.MustCompile(`^[^:]*:/+[^:/]*(:)(.+)(@)`),
	regexp.MustCompile(`(password=)([^& ]+)()`),
}

// redact takes the passwords that args hold out of text.
func redact(text string, args []string) string {
	for _, arg := range args {
		for _, pattern := range passwords {
			for _, m := range pattern.FindAllStringSubmatch(arg, -1) {
				text = strings.ReplaceAll(text, m[1]+m[2]+m[3], m[1]+"xxxxx"+m[3])
			}
		}
	}
	return text
}
