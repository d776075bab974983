package main

import (
	"bufio"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/introspection"
	"github.com/tarn-go/tarn/storage"
)

// An import commits about this much at a time.
const (
	batchRecords = 10_000
	batchBytes   = 4 << 20
)

// collectionPrefix takes a collection's name as the program gives it, or as
// listings end it.
func collectionPrefix(name string) (record.Key, error) {
	address, err := parseAddress(strings.TrimSuffix(strings.TrimSuffix(name, "/*"), "/"))
	if err == nil && (address.ID == "" || address.Path != nil) {
		err = failf(errInput, "%q is not the name of a collection", name)
	}
	return record.NewKey(address.Space, address.Scope, record.CollectionID(address.ID)+"/"), err
}

func (a *app) export() *cobra.Command {
	cmd := &cobra.Command{
		Use: "export STORE COLLECTION", Short: "Print a collection's values as JSON Lines, in key order",
		Example: "  inspect export shop.db items > items.jsonl\n  inspect export shop.db items --key sku",
	}
	field := cmd.Flags().String("key", "", "put each member's key in this `field`, so that import can read it back")
	return a.looking(cmd, 2, 2, func(ctx context.Context, s source, args []string) error {
		prefix, err := collectionPrefix(args[0])
		if err != nil {
			return err
		}
		members, behind := 0, 0
		for d, err := range s.Documents(ctx, introspection.DocumentQuery{Prefix: prefix.String(), Complete: true}) {
			if err == nil {
				err = valueless(d)
			}
			if err == nil && *field != "" {
				d.Value, err = withKey(d, prefix, *field)
			}
			if err == nil {
				err = printJSON(a, d.Value, "")
			}
			if err != nil {
				return err
			}
			if members++; doubtful(d) {
				behind++
			}
		}
		if members == 0 {
			a.warn("%s has no members", args[0])
		} else if behind > 0 {
			a.warn("%s of %s may be out of date", plural(behind, "member"), args[0])
		}
		return nil
	})
}

// withKey returns the value of a member with its key in a field.
func withKey(d introspection.Document, prefix record.Key, field string) (storage.Value, error) {
	address, err := storage.ParseAddress(d.Address)
	if err != nil {
		return d.Value, err
	}
	key, held := prefix.MemberName(record.KeyOf(address)), d.Value.Child(field)
	switch text, ok := keyText(held); {
	case d.Value.Kind() != storage.KindMap:
		return d.Value, failf(errInput, "%s is %s, and only an object can hold its key; inspect docs --json lists keys and values", d.Address, brief(d.Value))
	case !held.Exists():
		return d.Value.With([]string{field}, storage.String(key))
	case !ok || text != key:
		return d.Value, failf(errInput, "the field %q of %s holds %s, and not its key; name another", field, d.Address, brief(held))
	}
	return d.Value, nil
}

// keyText returns the key that a string or an integer stands for.
func keyText(v storage.Value) (string, bool) {
	if v.Kind() == storage.KindInt {
		return v.String(), true
	}
	return v.AsString()
}

func (a *app) importRecords() *cobra.Command {
	cmd := &cobra.Command{
		Use: "import STORE COLLECTION FILE --key FIELD", Short: "Put the objects of a JSON array or of JSON Lines in a collection",
		Long: `Import puts each object of FILE in the collection, under the string or integer in
its key field, and creates the store if need be. Other members stay. A FILE of -
is standard input. All of it is checked first: on a bad record, nothing is written.`,
		Example: "  inspect import shop.db items items.json --key sku",
	}
	field := cmd.Flags().String("key", "", "the `field` that holds each record's key (required)")
	how := creating(cmd)
	return a.command(cmd, 3, 3, func(ctx context.Context, args []string) error {
		prefix, err := collectionPrefix(args[1])
		if err != nil {
			return err
		}
		if *field == "" {
			return failf(errInput, "name the field that holds each record's key, with --key")
		}
		file, err := os.CreateTemp("", "inspect-import-")
		if err != nil {
			return err
		}
		defer func() { _, _ = file.Close(), os.Remove(file.Name()) }()
		im := &importer{prefix: prefix, field: *field, spool: file, lines: make(map[string]int)}
		_, err = metered(a, "checking", "byte", func(m *meter) (struct{}, error) {
			return struct{}{}, a.withInput(args[2], func(r io.Reader) error { return im.check(ctx, meteredFile{r, m}) })
		})
		if err != nil {
			return fmt.Errorf("%s: %w; nothing was written", args[2], err)
		}
		if err := a.withStore(ctx, args[0], *how, func(s *store) error { return im.store(ctx, a, s) }); err != nil {
			return err
		}
		if len(im.lines) == 0 {
			a.warn("%s holds no records", args[2])
		}
		imported := struct {
			Records int `json:"records"`
		}{len(im.lines)}
		return show(a, imported, func() { a.say("imported %s into %s", plural(imported.Records, "record"), args[1]) })
	})
}

func (a *app) withInput(name string, read func(io.Reader) error) error {
	if name == "-" {
		return read(a.stdin)
	}
	f, err := os.Open(name)
	if err != nil {
		return err
	}
	return errors.Join(read(f), f.Close())
}

// An importer keeps the checked records in a file, so that it needs memory only
// for their keys, and writes exactly what it checked.
type importer struct {
	prefix record.Key
	field  string
	spool  *os.File
	lines  map[string]int // by key
}

type spooled struct {
	Key  record.Key
	CBOR []byte
}

func (im *importer) check(ctx context.Context, r io.Reader) error {
	w := bufio.NewWriter(im.spool)
	out := gob.NewEncoder(w)
	err := readRecords(r, func(line int, v storage.Value) error {
		key, err := im.admit(line, v)
		if err != nil {
			return failf(errInput, "line %d: %v", line, err)
		}
		return errors.Join(ctx.Err(), out.Encode(spooled{key, v.AppendCBOR(nil)}))
	})
	return errors.Join(err, w.Flush())
}

func (im *importer) admit(line int, v storage.Value) (record.Key, error) {
	field := v.Child(im.field)
	name, ok := keyText(field)
	switch {
	case !field.Exists():
		fields := slices.Sorted(maps.Keys(maps.Collect(v.Fields())))
		return "", fmt.Errorf("the record has no field %q, only %s", im.field, shorten(fmt.Sprintf("%q", fields), valueWidth))
	case !ok:
		return "", fmt.Errorf("the key %q is %s, and must be a string or an integer", im.field, brief(field))
	}
	if first, taken := im.lines[name]; taken {
		return "", fmt.Errorf("the key %q is that of the record on line %d too", name, first)
	}
	if v.Size() > storage.MaxDocumentBytes || v.Depth() > storage.MaxDepth {
		return "", fmt.Errorf("the record has %s and nests %d deep, and the limits are %s and %d",
			plural(v.Size(), "byte"), v.Depth(), grouped(storage.MaxDocumentBytes), storage.MaxDepth)
	}
	im.lines[strings.Clone(name)] = line
	key := im.prefix.Member(name)
	return key, key.Check()
}

func (im *importer) store(ctx context.Context, a *app, s *store) error {
	var refusal error
	from, to := record.Under(im.prefix).OwnBounds()
	err := s.Scan(from, to, func(key, value []byte) bool {
		refusal = derived(key, value)
		return refusal == nil
	})
	if _, seekErr := im.spool.Seek(0, io.SeekStart); err != nil || refusal != nil || seekErr != nil {
		return errors.Join(err, refusal, seekErr)
	}
	m := &meter{unit: "record"}
	defer a.progress("writing", m)()
	return a.withEngine(s, func(db *tarn.Engine) error {
		in := gob.NewDecoder(im.spool)
		for left := len(im.lines); left > 0; {
			n, err := writeBatch(ctx, db, in, min(left, batchRecords))
			if err != nil {
				return fmt.Errorf("stopped after %s, and it is safe to import again: %w", plural(int(m.Load()), "record"), err)
			}
			left -= n
			m.Add(int64(n))
		}
		return nil
	})
}

func writeBatch(ctx context.Context, db *tarn.Engine, in *gob.Decoder, most int) (int, error) {
	batch := make(map[record.Key]storage.Value)
	for size := 0; len(batch) < most && size < batchBytes; {
		var r spooled
		var v storage.Value
		if err := in.Decode(&r); err != nil {
			return 0, err
		}
		if err := v.UnmarshalCBOR(r.CBOR); err != nil {
			return 0, err
		}
		batch[r.Key], size = v, size+len(r.Key)+len(r.CBOR)
	}
	return len(batch), db.Update(ctx, func(tx *tarn.Tx) error {
		for k, v := range batch {
			tx.Write(k.Address(), v)
		}
		return nil
	})
}
