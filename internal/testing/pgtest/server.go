package pgtest

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

// A Server is one PostgreSQL cluster.
type Server struct {
	bin, dir string
	settings []string
	attr     *syscall.SysProcAttr
	process  *exec.Cmd
	schemas  atomic.Int64
}

// binaries returns the directory that holds the server, or "".
func binaries() string {
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb")
	if len(found) > 0 {
		return filepath.Dir(found[len(found)-1])
	}
	if path, err := exec.LookPath("initdb"); err == nil {
		return filepath.Dir(path)
	}
	return ""
}

func launch(t testing.TB, settings []string) *Server {
	t.Helper()
	s := &Server{bin: binaries(), settings: settings}
	if s.bin == "" {
		const missing = "PostgreSQL is not installed: no initdb in /usr/lib/postgresql/*/bin or PATH"
		if os.Getenv("CI") == "true" {
			t.Fatal(missing)
		}
		t.Skip(missing)
	}
	if err := s.create(); err != nil {
		s.remove()
		t.Fatal(err)
	}
	return s
}

func (s *Server) create() (err error) {
	// A test's own directory would end too soon, and be too long for a socket.
	if s.dir, err = os.MkdirTemp("", "pgtest"); err != nil {
		return err
	}
	if s.attr, err = owner(s.dir); err != nil {
		return err
	}
	if err := s.initialize(); err != nil {
		return err
	}
	return s.start()
}

func (s *Server) command(name string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(s.bin, name), args...)
	cmd.Dir, cmd.SysProcAttr = s.dir, s.attr
	return cmd
}

func (s *Server) start() error {
	args := []string{"-D", "data", "-k", s.dir, "-p", "5432"}
	for _, setting := range slices.Concat([]string{"listen_addresses=", "fsync=off", "max_connections=300"}, s.settings) {
		args = append(args, "-c", setting)
	}
	log, err := os.Create(filepath.Join(s.dir, "log"))
	if err != nil {
		return err
	}
	defer func() { _ = log.Close() }()
	cmd := s.command("postgres", args...)
	cmd.Stderr = log
	if err := cmd.Start(); err != nil {
		return err
	}
	s.process = cmd
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(10 * time.Millisecond) {
		if err = s.exec("select"); err == nil {
			return nil
		}
		if time.Now().After(deadline) {
			said, _ := os.ReadFile(log.Name())
			return fmt.Errorf("PostgreSQL did not start: %w\n%s", err, said)
		}
	}
}

func (s *Server) address() string {
	return "postgres://tarn@/postgres?sslmode=disable&port=5432&host=" + url.QueryEscape(s.dir)
}

func (s *Server) exec(sql string) error {
	ctx := context.Background()
	conn, err := pgconn.Connect(ctx, s.address())
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }()
	return conn.Exec(ctx, sql).Close()
}

// URL returns the address of an empty store: a new schema.
func (s *Server) URL(t testing.TB) string {
	t.Helper()
	schema := fmt.Sprint("store", s.schemas.Add(1))
	if err := s.exec("create schema " + schema); err != nil {
		t.Fatal(err)
	}
	return s.address() + "&search_path=" + schema
}

// crash ends the server without a checkpoint, and waits until it has gone.
func (s *Server) crash() {
	if s.process != nil {
		_ = s.process.Process.Signal(syscall.SIGQUIT)
		_ = s.process.Wait()
		s.process = nil
	}
}

// Restart crashes the server if it is running, and starts it again.
func (s *Server) Restart(t testing.TB) {
	t.Helper()
	s.crash()
	if err := s.start(); err != nil {
		t.Fatal(err)
	}
}

func (s *Server) remove() {
	s.crash()
	_ = os.RemoveAll(s.dir)
}
