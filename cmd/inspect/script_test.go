package main

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/backends"
	"github.com/tarn-go/tarn/internal/testing/pgtest"
	"github.com/tarn-go/tarn/introspection"
	"github.com/tarn-go/tarn/storage/postgres"
)

// TestScripts runs testdata/look on every kind of store and on a running
// application, testdata/change on every kind of store, and testdata/once once.
func TestScripts(t *testing.T) {
	for kind, folders := range map[string][]string{
		"bolt": {"look", "change", "once"}, "badger": {"look", "change"}, "pebble": {"look", "change"},
		"postgres": {"look", "change"}, "live": {"look"},
	} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			var files []string
			for _, folder := range folders {
				found, err := filepath.Glob(filepath.Join("testdata", folder, "*.txtar"))
				if err != nil || len(found) == 0 {
					t.Fatal("no scripts in ", folder, err)
				}
				files = append(files, found...)
			}
			var databases chan string
			if kind == "postgres" {
				databases = make(chan string, len(files))
				for range files {
					databases <- pgtest.URL(t)
				}
			}
			testscript.Run(t, testscript.Params{
				Files: files, RequireExplicitExec: true, UpdateScripts: os.Getenv("UPDATE_SCRIPTS") != "",
				Condition: func(name string) (bool, error) { return name == kind, nil },
				Setup: func(env *testscript.Env) error {
					s := &session{ctx: t.Context(), kind: kind, store: filepath.Join(env.WorkDir, "store")}
					if kind == "postgres" {
						s.store = <-databases
					} else if kind != "live" {
						env.Setenv("ENGINE", kind)
					}
					env.Setenv("STORE", s.store)
					env.Setenv("OUTER_TMPDIR", os.TempDir())
					env.Setenv("CACHE", fmt.Sprint("tarn-inspect-", os.Geteuid()))
					env.Values[sessionKey{}] = s
					return nil
				},
				Cmds: map[string]func(*testscript.TestScript, bool, []string){
					"inspect": step(func(s *session, args []string) { s.inspect("0", args) }),
					"exits":   step(func(s *session, args []string) { s.inspect(args[0], args[2:]) }),
					"shop":    step((*session).shop),
					"digest":  step((*session).digest),
				},
			})
		})
	}
}

// A session is the state of one script. Its commands are:
//
//	inspect ARGS          run the command in this process, and expect success
//	exits N inspect ARGS  expect that exit code instead
//	shop VERBS            start the application, act, and stop it unless it is live
//	digest FILE           write a checksum of all that the store consists of
type session struct {
	*testscript.TestScript
	ctx         context.Context
	kind, store string
	running     *shop
}

type sessionKey struct{}

func step(do func(*session, []string)) func(*testscript.TestScript, bool, []string) {
	return func(ts *testscript.TestScript, negated bool, args []string) {
		s := ts.Value(sessionKey{}).(*session)
		if s.TestScript = ts; negated || len(args) == 0 {
			ts.Fatalf("this command takes arguments, and no !")
		}
		do(s, args)
	}
}

func (s *session) inspect(want string, args []string) {
	a := testApp(s.Stdout(), s.Stderr())
	a.getenv = s.Getenv
	if code := strconv.Itoa(a.run(s.ctx, args)); code != want {
		s.Fatalf("the exit code is %s, want %s", code, want)
	}
}

func (s *session) open() (*tarn.Engine, error) {
	version := tarn.WithVersion("1")
	if strings.HasPrefix(s.store, "postgres") {
		authority, err := postgres.Open(s.ctx, s.store)
		if err != nil {
			return nil, err
		}
		return tarn.OpenAuthority(authority, version)
	}
	engine, err := backends.Detect(s.store)
	if err != nil {
		engine = backends.All[max(0, slices.IndexFunc(backends.All, func(e backends.Backend) bool { return e.Name == s.kind }))]
	}
	kv, err := engine.Open(s.store, false)
	if err != nil {
		return nil, err
	}
	return tarn.OpenKV(kv, version)
}

func (s *session) shop(verbs []string) {
	if s.running == nil {
		s.store = s.Getenv("STORE")
		db, err := s.open()
		s.Check(err)
		s.Defer(func() { _ = db.Close() })
		if s.running = newShop(db); s.kind == "live" || slices.Contains(verbs, "stay") {
			s.mount()
		} else {
			defer func() { s.running = nil; s.Check(db.Close()) }()
		}
	}
	for _, verb := range verbs {
		switch verb {
		case "stock":
			failed, err := s.running.stock(s.ctx)
			s.Check(err)
			s.Setenv("FAILED", string(failed))
		case "work":
			ran, err := s.running.work(s.ctx)
			s.Check(err)
			fmt.Fprintln(s.Stdout(), ran)
		case "reprice":
			s.Check(s.running.price.Store(s.ctx, 8))
		case "stay":
		default:
			s.Fatalf("the shop cannot %s", verb)
		}
	}
}

// mount serves the running application's handler at $URL.
func (s *session) mount() {
	mux := http.NewServeMux()
	mux.Handle("/debug/tarn/", introspection.New(s.running.db, introspection.WithTrace(100)))
	server := httptest.NewServer(mux)
	s.Defer(server.Close)
	s.Setenv("SERVER", server.URL)
	if s.Setenv("URL", server.URL+"/debug/tarn"); s.kind == "live" {
		s.Setenv("STORE", s.Getenv("URL"))
	}
}

func (s *session) digest(args []string) {
	var sums strings.Builder
	switch s.kind {
	case "live":
		stats, err := introspection.New(s.running.db).Stats(s.ctx)
		s.Check(err)
		fmt.Fprintln(&sums, stats.Changes, stats.Runs, stats.Nodes)
	case "postgres":
		store, err := postgres.Open(s.ctx, s.store, postgres.ReadOnly())
		s.Check(err)
		s.Check(store.Scan(nil, nil, func(key, value []byte) bool {
			fmt.Fprintf(&sums, "%q %x\n", key, sha256.Sum256(value))
			return true
		}))
		s.Check(store.Close())
	default:
		s.Check(filepath.WalkDir(s.store, func(path string, d fs.DirEntry, err error) error {
			if err != nil || d.IsDir() {
				return err
			}
			content, err := os.ReadFile(path)
			fmt.Fprintf(&sums, "%s %x\n", path, sha256.Sum256(content))
			return err
		}))
	}
	s.Check(os.WriteFile(s.MkAbs(args[0]), []byte(sums.String()), 0o600))
}
