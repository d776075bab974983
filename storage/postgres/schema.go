package postgres

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"io/fs"

	"github.com/jackc/pgx/v5"

	"github.com/tarn-go/tarn/storage"
)

//go:embed schema.sql
var schemaSQL string

// schemaVersion is that of the tables and the function in schema.sql.
const schemaVersion = 1

// prepare checks the tables, creating them if need be, and returns their schema.
func prepare(ctx context.Context, conn *pgx.Conn, readOnly bool) (string, error) {
	var schema string
	var server int
	err := conn.QueryRow(ctx, `select coalesce(current_schema(), ''), current_setting('server_version_num')::int`).
		Scan(&schema, &server)
	switch {
	case err != nil:
		return "", err
	case server < 14_0000:
		return "", fmt.Errorf("the server is PostgreSQL %d, and 14 or later is needed", server/1_0000)
	case schema == "":
		return "", errors.New("no schema on the search_path exists: create one first")
	}
	return schema, pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
		// Of several that start together, one creates and the others then see it.
		if _, err := tx.Exec(ctx, `select pg_advisory_xact_lock($1)`, lockID(schema, "create")); err != nil {
			return err
		}
		var exists bool
		err := tx.QueryRow(ctx, `select exists (
			select from pg_class c join pg_namespace n on n.oid = c.relnamespace
			where c.relname = 'tarn_version' and n.nspname = current_schema())`).Scan(&exists)
		switch {
		case err != nil:
			return err
		case exists:
			return checkVersion(ctx, tx)
		case readOnly:
			return fmt.Errorf("schema %q holds no store: %w", schema, fs.ErrNotExist)
		}
		_, err = tx.Exec(ctx, fmt.Sprintf("%s insert into tarn_version values (%d)", schemaSQL, schemaVersion))
		return err
	})
}

func checkVersion(ctx context.Context, tx pgx.Tx) error {
	var version int
	if err := tx.QueryRow(ctx, `select coalesce(max(version), 0) from tarn_version`).Scan(&version); err != nil {
		return err
	}
	if version != schemaVersion {
		return fmt.Errorf("%w: its tables have version %d, and this release knows %d", storage.ErrFormat, version, schemaVersion)
	}
	return nil
}
