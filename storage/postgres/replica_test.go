package postgres_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync"
	"testing"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/storage/postgres"
)

// replicaURL, in the environment, makes the test binary a replica of the shop.
const replicaURL = "TARN_TEST_REPLICA"

// An order is a line on a replica's input, and a reply a line on its output.
type (
	order struct {
		Op, ID string
		N      int
	}
	reply struct {
		N   int
		Err string
	}
)

func serveReplica(url string) int {
	ctx := context.Background()
	store, err := postgres.Open(ctx, url, postgres.PollEvery(200*time.Millisecond))
	var db *tarn.Engine
	if err == nil {
		db, err = tarn.OpenAuthority(store, tarn.WithErrorHandler(func(err error) { fmt.Fprintln(os.Stderr, err) }))
	}
	if err == nil {
		err = errors.Join(serve(ctx, newShop(db)), db.Close())
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	return 0
}

func serve(ctx context.Context, s *shop) error {
	if err := s.db.Resume(ctx); err != nil {
		return err
	}
	for in, out := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout); in.More(); {
		var o order
		if err := in.Decode(&o); err != nil {
			return err
		}
		n, err := s.do(ctx, o)
		r := reply{N: n}
		if err != nil {
			r.Err = err.Error()
		}
		if err := out.Encode(r); err != nil {
			return err
		}
	}
	return nil
}

// A replica is another process, which takes one order at a time.
type replica struct {
	cmd *exec.Cmd
	in  io.WriteCloser
	out *json.Decoder
	end sync.Once
}

var errDied = errors.New("the replica died")

func startReplica(t testing.TB, url string) *replica {
	t.Helper()
	self, err := os.Executable()
	must(t, err)
	r := &replica{cmd: exec.Command(self)}
	r.cmd.Env, r.cmd.Stderr = append(os.Environ(), replicaURL+"="+url), os.Stderr
	r.in, err = r.cmd.StdinPipe()
	must(t, err)
	out, err := r.cmd.StdoutPipe()
	must(t, err)
	r.out = json.NewDecoder(out)
	must(t, r.cmd.Start())
	t.Cleanup(r.kill)
	r.must(t, order{Op: "ping"})
	return r
}

func (r *replica) kill() {
	r.end.Do(func() {
		_ = r.cmd.Process.Kill()
		_ = r.cmd.Wait()
	})
}

func (r *replica) do(o order) (int, error) {
	var answer reply
	if json.NewEncoder(r.in).Encode(o) != nil || r.out.Decode(&answer) != nil {
		return 0, errDied
	}
	if answer.Err != "" {
		return 0, errors.New(answer.Err)
	}
	return answer.N, nil
}

func (r *replica) must(t testing.TB, o order) int {
	t.Helper()
	n, err := r.do(o)
	must(t, err)
	return n
}
