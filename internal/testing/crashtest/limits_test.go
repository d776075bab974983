package crashtest

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/backends"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/slow"
	"github.com/tarn-go/tarn/storage"
)

// sized returns a string value whose Size is n, which is over 64 KiB.
func sized(n int) tarn.Value { return storage.String(strings.Repeat("x", n-5)) }

func nested(depth int) tarn.Value {
	v := storage.Int(1)
	for range depth {
		v = storage.List(v)
	}
	return v
}

// A limit gives documents that just reach it, or that are so far past it.
type limit struct {
	name string
	docs func(past int) map[string]tarn.Value
}

var limits = []limit{
	{"MaxAddressBytes", func(past int) map[string]tarn.Value {
		// NUL takes the most room in a key.
		return map[string]tarn.Value{strings.Repeat("\x00", storage.MaxAddressBytes+past): storage.Int(1)}
	}},
	{"MaxDepth", func(past int) map[string]tarn.Value {
		return map[string]tarn.Value{"deep": nested(storage.MaxDepth + past)}
	}},
	{"MaxDocumentBytes", func(past int) map[string]tarn.Value {
		return map[string]tarn.Value{"large": sized(storage.MaxDocumentBytes + past)}
	}},
	{"MaxTxBytes", func(past int) map[string]tarn.Value {
		share := storage.MaxTxBytes/4 - len(record.NewKey("", "", "a"))
		return map[string]tarn.Value{"a": sized(share), "b": sized(share), "c": sized(share), "d": sized(share + past)}
	}},
	{"MaxTxDocuments", func(past int) map[string]tarn.Value {
		docs := map[string]tarn.Value{}
		for i := range storage.MaxTxDocuments + past {
			docs["n/"+strconv.Itoa(i)] = storage.Int(int64(i))
		}
		return docs
	}},
}

func store(t *testing.T, db *tarn.Engine, docs map[string]tarn.Value) error {
	return db.Update(t.Context(), func(tx *tarn.Tx) error {
		for id, v := range docs {
			tx.Write(tarn.Address{ID: id}, v)
		}
		return nil
	})
}

func TestInputAtEachLimitIsStoredAndPastItRefused(t *testing.T) {
	eachEngine(t, func(t *testing.T, e backends.Backend, path string) {
		if e.Name != backends.All[0].Name {
			slow.Only(t)
		}
		for _, l := range limits {
			open, docs := writer(e, path+l.name), l.docs(0)
			must(t, firstLife.run(open, func(db *tarn.Engine) error {
				if err := store(t, db, l.docs(1)); !errors.Is(err, tarn.ErrTooLarge) || !strings.Contains(err.Error(), l.name) {
					return fmt.Errorf("past %s, the error is %.200w", l.name, err)
				}
				var backup bytes.Buffer
				if err := db.Backup(t.Context(), &backup); err != nil || backup.Len() > 100 {
					return fmt.Errorf("past %s, the store has %d bytes, %w", l.name, backup.Len(), err)
				}
				return store(t, db, docs)
			}))
			must(t, firstLife.run(open, func(db *tarn.Engine) error {
				return db.View(t.Context(), func(tx *tarn.Tx) error {
					for id, v := range docs {
						if !tx.Read(tarn.Address{ID: id}).Equal(v) {
							return fmt.Errorf("at %s, %.20q came back changed", l.name, id)
						}
					}
					return nil
				})
			}))
		}
	})
}

// The longest keys in a store are index entries, which hold two addresses.
func TestLongestAddressesAreIndexed(t *testing.T) {
	name := strings.Repeat("\x00", storage.MaxAddressBytes-2)
	eachEngine(t, func(t *testing.T, e backends.Backend, path string) {
		for round := 1; round <= 2; round++ {
			must(t, firstLife.run(writer(e, path), func(db *tarn.Engine) error {
				items := tarn.NewCollection[int](db, name)
				if err := db.Update(t.Context(), func(tx *tarn.Tx) error { items.Put(tx, "\x00", round); return nil }); err != nil {
					return err
				}
				got, err := tarn.Compute(db, name+"\x00\x00", func(tx *tarn.Tx) (int, error) {
					return items.At("\x00").Get(tx) + sum(items.Range(tx, "\x00", "\x00\x00")), nil
				}).Load(t.Context())
				if err == nil && got != 2*round {
					err = fmt.Errorf("the result is %d, want %d", got, 2*round)
				}
				return errors.Join(err, db.Verify(t.Context()))
			}))
		}
	})
}

func TestEventAtTheLimitIsStoredAndPastItRefused(t *testing.T) {
	const maxBytes, maxDepth = storage.MaxDocumentBytes - 16<<10, storage.MaxDepth - 1
	stream := tarn.Address{ID: "echo"}
	eachEngine(t, func(t *testing.T, e backends.Backend, path string) {
		events := []tarn.Value{sized(maxBytes), nested(maxDepth)}
		var ids []tarn.EventID
		must(t, firstLife.run(writer(e, path), func(db *tarn.Engine) error {
			for _, event := range []tarn.Value{sized(maxBytes + 1), nested(maxDepth + 1)} {
				if _, err := db.QueueEvent(t.Context(), stream, event); !errors.Is(err, tarn.ErrTooLarge) {
					return fmt.Errorf("past the limit, the error is %w", err)
				}
			}
			tarn.Handle(db, "echo", func(*tarn.Tx, tarn.Value) (bool, error) { return false, errRefused })
			for _, event := range events {
				id, err := db.QueueEvent(t.Context(), stream, event)
				must(t, err)
				ids = append(ids, id)
			}
			return db.Idle(t.Context())
		}))
		handled := 0
		must(t, firstLife.run(writer(e, path), func(db *tarn.Engine) error {
			echo := tarn.Handle(db, "echo", func(_ *tarn.Tx, event tarn.Value) (tarn.Value, error) {
				if event.Equal(events[handled]) {
					handled++
				}
				return event, nil
			})
			return errors.Join(echo.Retry(t.Context(), ids[0]), echo.Retry(t.Context(), ids[1]), db.Idle(t.Context()), db.Verify(t.Context()))
		}))
		if handled != len(events) {
			t.Errorf("%d events came back unchanged, want %d", handled, len(events))
		}
	})
}

// A loop that would write without end is stopped at the limit, not after it.
func TestEndlessTransactionIsCutShort(t *testing.T) {
	for _, v := range []tarn.Value{storage.Int(1), sized(1 << 20)} {
		disk, written := memkv.NewDisk(), 0
		err := firstLife.run(disk.Open, func(db *tarn.Engine) error {
			return db.Update(t.Context(), func(tx *tarn.Tx) error {
				for ; ; written++ {
					tx.Write(tarn.Address{ID: strconv.Itoa(written)}, v)
				}
			})
		})
		if !errors.Is(err, tarn.ErrTooLarge) || written > min(storage.MaxTxDocuments, storage.MaxTxBytes/v.Size()) || disk.Len() != 1 {
			t.Errorf("%v after %d writes, with %d records stored", err, written, disk.Len())
		}
	}
}
