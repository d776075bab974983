package golden

import (
	"archive/zip"
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"testing/fstest"

	"github.com/jackc/pgx/v5"
	"go.uber.org/goleak"

	"github.com/tarn-go/tarn/internal/backends"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/internal/testing/pgtest"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/storage"
	"github.com/tarn-go/tarn/storage/postgres"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(pgtest.Main{M: m}) }

var write = flag.String("write", "", "the directory to write the stores to; for regenerate.sh")

// storeName is the one file or directory in each archive.
const storeName = "store"

type opener = func() (storage.Authority, error)

func embeddedAt(e backends.Backend, dir string) opener {
	return func() (storage.Authority, error) {
		kv, err := e.Open(filepath.Join(dir, storeName), false)
		return replica.Embedded(kv), err
	}
}

func postgresAt(url string) opener {
	return func() (storage.Authority, error) { return postgres.Open(context.Background(), url) }
}

func connect(t *testing.T, url string) *pgx.Conn {
	conn, err := pgx.Connect(t.Context(), url)
	tt.Must(t, err)
	t.Cleanup(func() { tt.Must(t, conn.Close(context.WithoutCancel(t.Context()))) })
	return conn
}

// TestWriteStores fills each store in a bubble, so its times are those at which a bubble begins.
func TestWriteStores(t *testing.T) {
	if *write == "" {
		t.Skip("only regenerate.sh writes the stores")
	}
	fillAt := func(name string, shared bool, at opener, then func(*testing.T, *tt.Store)) {
		backend := tt.Backend{Name: name, Shared: shared, New: func(*testing.T) opener { return at }}
		if !t.Run("fill", func(t *testing.T) {
			tt.On(t, func(t *testing.T, s *tt.Store) { fill(t, s); then(t, s) }, backend)
		}) {
			t.FailNow()
		}
	}
	verify := func(t *testing.T, s *tt.Store) { tt.Must(t, open(s).Verify(t.Context())) }
	for _, e := range backends.All {
		dir := t.TempDir()
		fillAt(e.Name, false, embeddedAt(e, dir), verify)
		archive(t, e.Name, os.DirFS(dir))
	}

	var backup bytes.Buffer
	fillAt("backup", false, embeddedAt(backends.All[0], t.TempDir()), func(t *testing.T, s *tt.Store) {
		tt.Must(t, open(s).Backup(t.Context(), &backup))
	})
	archive(t, "backup", fstest.MapFS{storeName: {Data: backup.Bytes()}})

	url := pgtest.URL(t)
	fillAt("postgres", true, postgresAt(url), verify)
	archive(t, "postgres", fstest.MapFS{storeName: {Data: dump(t, connect(t, url))}})
}

func archive(t *testing.T, name string, files fs.FS) {
	var b bytes.Buffer
	z := zip.NewWriter(&b)
	tt.Must(t, errors.Join(z.AddFS(files), z.Close()))
	tt.Must(t, os.WriteFile(filepath.Join(*write, name+".zip"), b.Bytes(), 0o644))
}

// dump returns SQL that makes the same store in any schema, as that of pg_dump would not.
func dump(t *testing.T, conn *pgx.Conn) []byte {
	sql, err := os.ReadFile("../../../storage/postgres/schema.sql")
	tt.Must(t, err)
	add := func(query string) {
		var statement string
		tt.Must(t, conn.QueryRow(t.Context(), query).Scan(&statement))
		sql = fmt.Appendln(sql, statement)
	}
	for _, table := range []string{"tarn_version", "tarn_records", "tarn_spaces", "tarn_log", "tarn_writers"} {
		add(fmt.Sprintf(`select format('insert into %[1]s select * from json_populate_recordset(null::%[1]s, %%L);', json_agg(t)) from %[1]s t`, table))
	}
	add(`select format('select setval(%L, %s);', 'tarn_commits', last_value) from tarn_commits`)
	return sql
}
