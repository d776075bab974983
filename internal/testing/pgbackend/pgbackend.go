// Package pgbackend lets the engine's tests run on PostgreSQL. It is apart from
// tarntest so that other tests do not link pgx.
package pgbackend

import (
	"context"
	"testing"

	"github.com/tarn-go/tarn/internal/testing/pgtest"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/storage"
	"github.com/tarn-go/tarn/storage/postgres"
)

// Backend makes stores on the server of [pgtest.URL].
var Backend = tarntest.Backend{Name: "postgres", Shared: true, New: func(t *testing.T) func() (storage.Authority, error) {
	url := pgtest.URL(t)
	return func() (storage.Authority, error) { return postgres.Open(context.Background(), url) }
}}
