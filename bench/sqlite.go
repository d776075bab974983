package main

import (
	"database/sql"
	"errors"

	_ "github.com/mattn/go-sqlite3" // which needs cgo, and says so when it is opened without
)

const sqliteSchema = `
CREATE TABLE orders (id INTEGER PRIMARY KEY, customer TEXT NOT NULL, amount INTEGER NOT NULL);
CREATE INDEX by_customer ON orders (customer);
CREATE TABLE sums (customer TEXT PRIMARY KEY, amount INTEGER NOT NULL) WITHOUT ROWID;
CREATE TABLE total (amount INTEGER NOT NULL);
INSERT INTO total VALUES (0);

CREATE TRIGGER added AFTER INSERT ON orders BEGIN
	INSERT INTO sums VALUES (new.customer, new.amount) ON CONFLICT DO UPDATE SET amount = amount + new.amount;
	UPDATE total SET amount = amount + new.amount;
END;
CREATE TRIGGER changed AFTER UPDATE ON orders BEGIN
	UPDATE sums SET amount = amount - old.amount WHERE customer = old.customer;
	INSERT INTO sums VALUES (new.customer, new.amount) ON CONFLICT DO UPDATE SET amount = amount + new.amount;
	UPDATE total SET amount = amount + new.amount - old.amount;
END;`

// sqlite is a ledger kept by triggers.
type sqlite struct {
	db          *sql.DB
	write, read *sql.Stmt
}

func openSQLite(path string) (*sqlite, error) {
	db := must(sql.Open("sqlite3", path+"?_journal_mode=WAL&_synchronous=FULL"))
	db.SetMaxOpenConns(1)
	if err := db.Ping(); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	must(db.Exec(sqliteSchema))
	return &sqlite{
		db:    db,
		write: must(db.Prepare(`INSERT INTO orders VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET customer = excluded.customer, amount = excluded.amount`)),
		read:  must(db.Prepare(`SELECT coalesce((SELECT amount FROM sums WHERE customer = ?), 0), amount FROM total`)),
	}, nil
}

func (l *sqlite) put(first int, orders []order) {
	tx := must(l.db.Begin())
	write := tx.Stmt(l.write)
	for i, o := range orders {
		must(write.Exec(first+i, o.Customer, o.Amount))
	}
	check(tx.Commit())
}

func (l *sqlite) sums(customer string) (own, total int) {
	check(l.read.QueryRow(customer).Scan(&own, &total))
	return own, total
}

func (l *sqlite) close() { check(l.db.Close()) }
