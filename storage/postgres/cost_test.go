package postgres_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/testing/pgtest"
	"github.com/tarn-go/tarn/storage"
)

// load makes o.N Updates in the space o.ID. Each adds one to a cell: its own if
// the order is to write, and everybody's if it is to increment.
func (s *shop) load(ctx context.Context, o order) error {
	id := "shared"
	if o.Op == "write" {
		id = fmt.Sprint(os.Getpid())
	}
	for range o.N {
		if err := add(ctx, s.db, tarn.NewCell[int](s.db.Space(o.ID), id)); err != nil {
			return err
		}
	}
	return nil
}

// share divides b.N commits among n workers, and returns their rate.
func share(b *testing.B, n int, work func(worker, commits int) error) (rate float64) {
	errs := make([]error, n)
	var workers sync.WaitGroup
	b.ResetTimer()
	for i := range n {
		workers.Go(func() { errs[i] = work(i, (b.N+i)/n) })
	}
	workers.Wait()
	b.StopTimer()
	must(b, errors.Join(errs...))
	return float64(b.N) / b.Elapsed().Seconds()
}

// BenchmarkCommit counts Updates that each change one document, on a server that
// syncs, beside transactions that store the same rows without tarn. Its x-pgx is
// the rate over that of one plain connection: at least 1/3 for one process, and
// over 1 for 64 goroutines.
func BenchmarkCommit(b *testing.B) {
	server := pgtest.Start(b, "fsync=on")
	const yardstick = "pgx/connections=1"
	var plain float64
	run := func(name string, measure func(b *testing.B, url string) float64) {
		b.Run(name, func(b *testing.B) {
			rate := measure(b, server.URL(b))
			if b.ReportMetric(rate, "commits/s"); name == yardstick {
				plain = rate
			}
			if plain > 0 {
				b.ReportMetric(rate/plain, "x-pgx")
			}
		})
	}
	for _, n := range []int{1, 2, 4} {
		run(fmt.Sprint("pgx/connections=", n), func(b *testing.B, url string) float64 { return benchmarkPgx(b, url, n) })
	}
	run("goroutines=64", benchmarkGoroutines)
	for _, layout := range []string{"separate-spaces", "one-space", "one-cell"} {
		for _, n := range []int{1, 2, 4} {
			run(fmt.Sprintf("%s/processes=%d", layout, n), func(b *testing.B, url string) float64 { return benchmarkProcesses(b, url, layout, n) })
		}
	}
}

func benchmarkProcesses(b *testing.B, url, layout string, n int) float64 {
	replicas := make([]*replica, n)
	for i := range replicas {
		replicas[i] = startReplica(b, url)
	}
	return share(b, n, func(i, commits int) error {
		o := order{Op: "write", ID: "s", N: commits}
		switch layout {
		case "separate-spaces":
			o.ID = fmt.Sprint("s", i)
		case "one-cell":
			o.Op = "increment"
		}
		_, err := replicas[i].do(o)
		return err
	})
}

func benchmarkGoroutines(b *testing.B, url string) float64 {
	db := engine(b, url)
	return share(b, 64, func(i, commits int) (err error) {
		for ; commits > 0 && err == nil; commits-- {
			err = add(b.Context(), db, tarn.NewCell[int](db, fmt.Sprint(i)))
		}
		return err
	})
}

func benchmarkPgx(b *testing.B, url string, n int) float64 {
	ctx, conns := b.Context(), make([]*pgx.Conn, n)
	for i := range conns {
		conns[i] = connect(b, url)
	}
	execute(b, conns[0], `create table records (key bytea primary key, value bytea not null)`)
	return share(b, n, func(i, commits int) (err error) {
		for ; commits > 0 && err == nil; commits-- {
			w := record.EncodeDocument(record.NewKey("s", "", fmt.Sprint(i)), record.Document{Value: storage.Int(int64(commits))})
			err = pgx.BeginFunc(ctx, conns[i], func(tx pgx.Tx) error {
				_, err := tx.Exec(ctx, `insert into records values ($1, $2) on conflict (key) do update set value = excluded.value`, w.Key, w.Value)
				return err
			})
		}
		return err
	})
}

// BenchmarkRead times what an engine asks of the store for a document that is not
// in memory, and for a short range.
func BenchmarkRead(b *testing.B) {
	h := follower(b, pgtest.URL(b))
	h.write(numbered(50_000, strings.Repeat("v", 80)))
	b.Run("get", func(b *testing.B) {
		for b.Loop() {
			h.get("s/25000")
		}
	})
	b.Run("scan-2", func(b *testing.B) {
		for span := whole("s"); b.Loop(); {
			visits := 0
			must(b, h.Scan(span.From, span.To, func(_, _ []byte) bool { visits++; return visits < 2 }))
		}
	})
}

// BenchmarkSpaces times what grows with the spaces in a database: fetching a
// peer's commit, which a read forces here, and opening an engine.
func BenchmarkSpaces(b *testing.B) {
	for _, n := range []int{10, 100, 1000} {
		url := pgtest.URL(b)
		db := engine(b, url)
		must(b, db.Update(b.Context(), func(tx *tarn.Tx) error {
			for i := range n {
				tarn.NewCell[int](db.Space(fmt.Sprint("s", i)), "x").Set(tx, 1)
			}
			return nil
		}))
		must(b, db.Close())
		b.Run(fmt.Sprint("resume/spaces=", n), func(b *testing.B) {
			for b.Loop() {
				db := engine(b, url)
				must(b, errors.Join(db.Resume(b.Context()), db.Close()))
			}
		})
		b.Run(fmt.Sprint("fetch/spaces=", n), func(b *testing.B) {
			writer, reader := plain(b, url), follower(b, url)
			for b.Loop() {
				writer.write("t/y=1")
				reader.get("t/y")
				reader.Poll()
			}
		})
	}
}
