package main

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"

	"github.com/spf13/cobra"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/events"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/engine/core"
	"github.com/tarn-go/tarn/introspection"
	"github.com/tarn-go/tarn/runner"
	"github.com/tarn-go/tarn/storage"
)

func (a *app) set() *cobra.Command {
	cmd := &cobra.Command{
		Use: "set STORE ADDRESS JSON", Short: "Change source data; the application's next start catches up",
		Example: `  inspect set shop.db price 12
  inspect set shop.db 'items/apple#name' '"Apple"'
  inspect set shop.db balance -5
  inspect set shop.db items/apple --delete`,
		ValidArgsFunction: a.completeID,
	}
	remove := cmd.Flags().Bool("delete", false, "delete what is at the address, instead of giving JSON")
	return a.command(cmd, 2, 3, func(ctx context.Context, args []string) error {
		address, err := parseAddress(args[1])
		if err != nil {
			return err
		}
		var v storage.Value
		if *remove == (len(args) == 3) {
			return failf(errInput, "give either a value or --delete")
		}
		if !*remove {
			if err := v.UnmarshalJSON([]byte(args[2])); err != nil {
				return failf(errInput, `the value is not JSON (a string needs its quotes, as in '"text"'): %s`, jsonFault(err))
			}
		}
		if err := a.withStore(ctx, args[0], access{}, func(s *store) error { return a.write(ctx, s, address, v) }); err != nil {
			return err
		}
		return show(a, introspection.Document{Address: address.String(), Value: v, Kind: introspection.KindSource}, func() {
			a.say("%s is now %s", address, shorten(v.String(), valueWidth))
		})
	})
}

var negative = regexp.MustCompile(`^-\d`)

// shieldNumbers keeps negative numbers from being taken for flags, with a space
// that JSON ignores.
func shieldNumbers(args []string) {
	for i, arg := range args {
		if negative.MatchString(arg) {
			args[i] = " " + arg
		}
	}
}

func parseAddress(text string) (storage.Address, error) {
	address, err := storage.ParseAddress(text)
	switch k := record.KeyOf(address); {
	case err != nil:
		return address, failf(errInput, "%v", err)
	case k.System():
		return address, failf(errInput, "the scope of %s is the engine's own", address)
	default:
		return address, k.Check()
	}
}

func (a *app) write(ctx context.Context, s *store, address storage.Address, v storage.Value) error {
	if err := checkSource(s, address); err != nil {
		return err
	}
	return a.withEngine(s, func(db *tarn.Engine) error {
		return db.Update(ctx, func(tx *tarn.Tx) error {
			tx.Write(address, v)
			return nil
		})
	})
}

// checkSource refuses a write that would land on a derived document, or pass
// through one. An engine that defines no nodes would allow it.
func checkSource(r storage.Reader, address storage.Address) error {
	const maxHops = 1000
	for range maxHops {
		k := record.KeyOf(address)
		d, err := sourceDocument(r, k)
		if err == nil && d.Empty() {
			err = checkSiblings(r, k)
		}
		if err != nil {
			return err
		}
		found, steps := d.Value.Walk(address.Path)
		target, isLink := found.AsLink()
		if !isLink || steps == len(address.Path) {
			return nil
		}
		target.Path = slices.Concat(target.Path, address.Path[steps:])
		address = target
	}
	return tarn.ErrLinkLoop
}

func sourceDocument(r storage.Reader, k record.Key) (d record.Document, refusal error) {
	from, to := record.Only(k).OwnBounds()
	err := r.Scan(from, to, func(key, value []byte) bool {
		if record.Parse(key).Type == record.TypeDocument {
			d, _ = record.DecodeDocument(k, key, value) // a damaged one may be replaced
		}
		refusal = derived(key, value)
		return refusal == nil
	})
	return d, errors.Join(err, refusal)
}

// checkSiblings refuses a new member of a collection whose first members are all
// derived, since that is a family which has yet to compute this one.
func checkSiblings(r storage.Reader, k record.Key) error {
	const sample = 200 // records
	if k.Collection() == "" {
		return nil
	}
	seen, family := 0, false
	from, to := record.Under(k.Collection()).OwnBounds()
	err := r.Scan(from, to, func(key, value []byte) bool {
		if t := record.Parse(key).Type; t == record.TypeDocument || t == record.TypeObservation {
			family = derived(key, value) != nil
		}
		seen++
		return family && seen < sample
	})
	if err == nil && family {
		err = failf(tarn.ErrDerived, "the other members of %s* are derived, so %s cannot be written", k.Collection(), k)
	}
	return err
}

// derived returns an error if a record shows that a node owns its document.
func derived(key, value []byte) error {
	var writer *record.Key
	e := record.Parse(key)
	switch e.Type {
	case record.TypeDocument:
		d, _ := record.DecodeDocument(e.Key, key, value)
		writer = d.Writer
	case record.TypeObservation:
		if o, err := record.Decode[record.Observation](key, value); err == nil && o.Kind == record.Computation {
			writer = &e.Key
		}
	default:
	}
	if writer == nil {
		return nil
	}
	return failf(tarn.ErrDerived, "%s is derived, so it cannot be written; change what it reads, which inspect node lists", e.Key)
}

func (a *app) retry() *cobra.Command {
	cmd := &cobra.Command{
		Use: "retry STORE EVENT", Short: "Queue a failed or unhandled event again, for the application's next start",
		Example: "  inspect events shop.db --state failed\n  inspect retry shop.db 06f3k1q9v8w2c7d4e5g6h0j1m2",
	}
	return a.command(cmd, 2, 2, func(ctx context.Context, args []string) error {
		return a.withStore(ctx, args[0], access{}, func(s *store) error {
			e, err := a.findEvent(ctx, s, args[1])
			if err != nil {
				return err
			}
			if err := a.withEngine(s, func(db *tarn.Engine) error { return requeue(ctx, db, e) }); err != nil {
				return err
			}
			queued := struct {
				ID     string `json:"id"`
				Stream string `json:"stream"`
			}{e.ID, e.Stream}
			return show(a, queued, func() { a.say("event %s is queued for %s", e.ID, e.Stream) })
		})
	})
}

func (a *app) findEvent(ctx context.Context, s *store, id string) (introspection.Event, error) {
	in, err := a.inspector(s)
	if err != nil {
		return introspection.Event{}, err
	}
	for e, err := range in.Events(ctx, introspection.EventQuery{ID: id}) {
		switch {
		case err != nil:
			return e, err
		case e.ID != id:
		case e.State == introspection.EventFailed, e.State == introspection.EventUnhandled:
			return e, nil
		default:
			return e, fmt.Errorf("event %s is %s, and only a failed or an unhandled one can be retried", id, e.State)
		}
	}
	return introspection.Event{}, failf(tarn.ErrNotFound, "no event within the clearance has the id %q; inspect events lists them", id)
}

func requeue(ctx context.Context, db *tarn.Engine, e introspection.Event) error {
	stream, err := storage.ParseAddress(e.Stream)
	if err != nil {
		return err
	}
	return core.Of(db).Update(runner.Access{Context: ctx}, func(f *runner.Frame) error {
		events.Retry(f, stream.Space, e.ID)
		return nil
	})
}
