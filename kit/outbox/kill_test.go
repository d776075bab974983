package outbox_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tarn-go/tarn"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

const storeVariable = "OUTBOX_TEST_STORE"

// makeAndServe makes requests and serves them until it is killed, and prints each step.
func makeAndServe(t *testing.T, path string) {
	db, err := tarn.Open(path)
	tt.Must(t, err)
	go func() { // so that it cannot outlive the test
		_, _ = io.Copy(io.Discard, os.Stdin)
		os.Exit(1)
	}()
	mail(db).Serve(2, func(_ context.Context, r request) error {
		_, err := fmt.Println("delivered", r.ID, r.Value)
		return err
	})
	tt.Must(t, db.Resume(t.Context()))
	for refused := errors.New("refused"); ; {
		tt.ExpectError(t, db.Update(t.Context(), func(tx *tarn.Tx) error { mail(db).Notify(tx, "undone"); return refused }), refused)
		tt.Update(t, db, func(tx *tarn.Tx) {
			for range 3 { // more than are delivered meanwhile
				tarn.NewCollection[bool](db, "made").Put(tx, string(mail(db).Notify(tx, "kept")), true)
			}
		})
		fmt.Println("committed")
	}
}

// killAfter kills a process at some commit of its, and notes the ids that it delivered.
func killAfter(t *testing.T, commits int, path string, delivered map[string]bool) {
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	cmd.Env, cmd.Stderr = append(os.Environ(), storeVariable+"="+path), os.Stderr
	_, err := cmd.StdinPipe()
	tt.Must(t, err)
	out, err := cmd.StdoutPipe()
	tt.Must(t, errors.Join(err, cmd.Start()))
	for lines := bufio.NewScanner(out); lines.Scan(); {
		switch words := strings.Fields(lines.Text()); {
		case len(words) == 3 && words[0] == "delivered" && words[2] == "kept":
			delivered[words[1]] = true
		case lines.Text() != "committed":
			t.Errorf("the process says %q", lines.Text())
		default:
			if commits--; commits == 0 {
				tt.Must(t, cmd.Process.Kill())
			}
		}
	}
	if err := cmd.Wait(); commits > 0 {
		t.Fatalf("the process ended by itself: %v", err)
	}
}

func TestKilledProcessesDeliverJustWhatTheyCommitted(t *testing.T) {
	if path := os.Getenv(storeVariable); path != "" {
		makeAndServe(t, path)
	}
	path, delivered, commits := filepath.Join(t.TempDir(), "store"), map[string]bool{}, 0
	for _, n := range []int{1, 9, 2, 6} {
		killAfter(t, n, path, delivered)
		commits += n
	}
	db, err := tarn.Open(path)
	tt.Must(t, err)
	defer func() { tt.Must(t, db.Close()) }()
	made, open := map[string]bool{}, 0
	tt.Must(t, db.View(t.Context(), func(tx *tarn.Tx) error {
		for id := range tarn.NewCollection[bool](db, "made").Keys(tx) {
			made[id] = true
		}
		for range mail(db).Open(tx) {
			open++
		}
		return nil
	}))
	if len(made) < 3*commits || open == 0 {
		t.Fatalf("%d commits left %d requests, %d of them open", commits, len(made), open)
	}
	tt.Must(t, db.Resume(t.Context()))
	for range open {
		r, err := mail(db).Take(t.Context())
		tt.Must(t, err)
		delivered[string(r.ID)] = true
	}
	if !maps.Equal(delivered, made) {
		t.Errorf("delivered %v, and made %v", delivered, made)
	}
}
