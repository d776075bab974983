// Orders is a small shop behind HTTP. Each order is a piece, stock is derived from
// the orders, and all of it outlasts a restart or a crash.
//
//	go run ./examples/orders [-addr 127.0.0.1:8080] [-db orders.db]
//
//	curl -N localhost:8080/events &
//	curl localhost:8080/products/tea -X PUT -d '{"price": 300, "supply": 10}'
//	curl localhost:8080/orders -H 'Idempotency-Key: first' -d '{"product": "tea", "quantity": 4}'
//	curl localhost:8080/products/tea
//	curl localhost:8080/orders/1/cancel -X POST
//
// The page at http://localhost:8080/ follows all of this live.
//
// On PostgreSQL, any number of replicas keep one shop, and each takes any request:
//
//	go run ./examples/orders -addr 127.0.0.1:8080 -db postgres://localhost/shop &
//	go run ./examples/orders -addr 127.0.0.1:8081 -db postgres://localhost/shop &
//
// It asks nobody who they are, so it serves only this machine. Start reading at
// shop.go, which knows nothing of HTTP.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/introspection"
	"github.com/tarn-go/tarn/storage/postgres"
)

func main() {
	addr := flag.String("addr", "127.0.0.1:8080", "listen on this loopback `address`")
	store := flag.String("db", "orders.db", "keep the shop in this `store`: a file, or a postgres:// URL")
	if flag.Parse(); flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, *addr, *store, os.Stdout)
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "orders:", err)
		os.Exit(1)
	}
}

// openStore is all that differs between one process and many.
func openStore(ctx context.Context, store string) (*tarn.Engine, error) {
	log := slog.Default()
	if !strings.Contains(store, "://") {
		return tarn.Open(store, tarn.WithLogger(log))
	}
	shared, err := postgres.Open(ctx, store, postgres.Logger(log))
	if err != nil {
		return nil, err
	}
	return tarn.OpenAuthority(shared, tarn.WithLogger(log))
}

// run serves until ctx ends.
func run(ctx context.Context, addr, store string, stdout io.Writer) (err error) {
	local, err := net.ResolveTCPAddr("tcp", addr)
	if err != nil {
		return err
	}
	if !local.IP.IsLoopback() {
		return fmt.Errorf("%q is not a loopback address, such as 127.0.0.1:8080", addr)
	}
	db, err := openStore(ctx, store)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	s := newShop(db)
	if err := db.Resume(ctx); err != nil {
		return err
	}

	mux := s.routes(ctx)
	s.mountLive(mux)
	mux.Handle("/debug/tarn/", introspection.New(db, introspection.WithTrace(4096)))
	server := &http.Server{Handler: localOnly(mux), ReadHeaderTimeout: 10 * time.Second}
	l, err := net.ListenTCP("tcp", local)
	if err != nil {
		return err
	}
	fmt.Fprintf(stdout, "listening on http://%s\n", l.Addr())
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(l) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	if server.Shutdown(grace) != nil {
		return server.Close()
	}
	return nil
}
