package main

import (
	"bufio"
	"io"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/pgtest"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/introspection"
)

func TestMain(m *testing.M) {
	testscript.Main(pgtest.Main{M: m}, map[string]func(){"inspect-process": main})
}

// testApp returns an invocation with no input, no environment and no terminal.
func testApp(stdout, stderr io.Writer) *app {
	return &app{
		stdin: strings.NewReader(""), stdout: stdout, stderr: stderr,
		getenv: func(string) string { return "" }, isTerminal: func(io.Writer) bool { return false },
	}
}

// output returns all that a command prints, whether or not it succeeds.
func output(t testing.TB, args ...string) string {
	var out strings.Builder
	testApp(&out, &out).run(t.Context(), args)
	return out.String()
}

// liveShop starts a shop, and returns it with the URL of its handler.
func liveShop(t *testing.T) (*shop, string) {
	db, err := tarn.OpenMemory()
	tarntest.Must(t, err)
	t.Cleanup(func() { tarntest.Must(t, db.Close()) })
	server := httptest.NewServer(introspection.New(db, introspection.WithTrace(100)))
	t.Cleanup(server.Close)
	s := newShop(db)
	_, err = s.stock(t.Context())
	tarntest.Must(t, err)
	_, err = s.work(t.Context())
	tarntest.Must(t, err)
	return s, server.URL
}

// background runs a command that must succeed when it is interrupted at the end
// of the test, and returns its output as it comes.
func background(t *testing.T, args ...string) *bufio.Scanner {
	r, w := io.Pipe()
	done := make(chan struct{})
	go func() {
		defer close(done)
		var problems strings.Builder
		if code := testApp(w, &problems).run(t.Context(), args); code != 0 {
			t.Errorf("%s ended with %d: %s", args[0], code, &problems)
		}
		_ = w.Close()
	}()
	t.Cleanup(func() {
		_, _ = io.Copy(io.Discard, r)
		<-done
	})
	return bufio.NewScanner(r)
}
