package main

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/backends"
	"github.com/tarn-go/tarn/internal/data/adapter"
	"github.com/tarn-go/tarn/internal/maintain"
	"github.com/tarn-go/tarn/storage"
)

// creating defines the flag of a command that may create a store.
func creating(cmd *cobra.Command) *access {
	var names []string
	for _, e := range backends.All {
		names = append(names, e.Name)
	}
	how := &access{create: true}
	choice(cmd, &how.engine, "engine", "the engine of a new store, by default the first", names...)
	return how
}

// copied reports on a copy, which is faithful even to damage.
func (a *app) copied(verb string, c maintain.Counts) error {
	return errors.Join(damageIn(c), show(a, c, func() {
		a.say("%s %s, %s", verb, plural(c.Records, "record"), plural(int(c.Bytes), "byte"))
	}))
}

func damageIn(c maintain.Counts) error {
	if c.Damaged == 0 {
		return nil
	}
	return failf(tarn.ErrCorrupt, "the copy is complete, but holds %s; inspect verify names them", plural(c.Damaged, "damaged record"))
}

func (a *app) backup() *cobra.Command {
	cmd := &cobra.Command{
		Use: "backup STORE FILE", Short: "Write a snapshot that can be restored to any engine",
		Example: "  inspect backup shop.db shop.backup\n  inspect backup shop.db - | gzip > shop.backup.gz",
	}
	return a.command(cmd, 2, 2, func(ctx context.Context, args []string) error {
		return a.withStore(ctx, args[0], access{readOnly: true}, func(s *store) error {
			var counts maintain.Counts
			write := func(w io.Writer) (err error) {
				counts, err = metered(a, "backing up", "record", func(m *meter) (maintain.Counts, error) {
					return maintain.Backup(ctx, meteredStore{s, m}, w)
				})
				return err
			}
			if args[1] != "-" {
				if err := writeNewFile(args[1], write); err != nil {
					return err
				}
				return a.copied("backed up", counts)
			}
			if a.isTerminal(a.stdout) {
				return failf(errInput, "a backup is not text; send it to a file or a pipe")
			}
			if err := write(a.out); err != nil {
				return err
			}
			return damageIn(counts)
		})
	})
}

// writeNewFile gives a file its name only once it is whole and on disk.
func writeNewFile(name string, write func(io.Writer) error) error {
	if _, err := os.Lstat(name); err == nil {
		return failf(errInput, "%s exists, and a backup replaces nothing", name)
	}
	f, err := os.CreateTemp(filepath.Dir(name), filepath.Base(name)+".partial-")
	if err != nil {
		return err
	}
	if err = errors.Join(write(f), f.Sync(), f.Close()); err == nil {
		err = os.Rename(f.Name(), name)
	}
	if err != nil {
		return errors.Join(err, os.Remove(f.Name()))
	}
	return adapter.OS.SyncDir(filepath.Dir(name))
}

func (a *app) restore() *cobra.Command {
	cmd := &cobra.Command{
		Use: "restore STORE FILE", Short: "Make a new store from a backup",
		Example: "  inspect restore new.db shop.backup\n  gunzip < shop.backup.gz | inspect restore newdir - --engine pebble",
	}
	how := creating(cmd)
	return a.command(cmd, 2, 2, func(ctx context.Context, args []string) error {
		return a.withInput(args[1], func(r io.Reader) error {
			return a.fill(ctx, args[0], *how, "restored", "byte", func(to storage.Authority, m *meter) (maintain.Counts, error) {
				return maintain.Restore(ctx, meteredFile{r, m}, to)
			})
		})
	})
}

func (a *app) migrate() *cobra.Command {
	cmd := &cobra.Command{
		Use: "migrate STORE NEW", Short: "Copy a store to another engine, or to or from PostgreSQL",
		Example: "  inspect migrate shop.db shopdir --engine pebble\n  inspect migrate shop.db postgres://shop@localhost/shop",
	}
	how := creating(cmd)
	return a.command(cmd, 2, 2, func(ctx context.Context, args []string) error {
		return a.withStore(ctx, args[0], access{readOnly: true}, func(from *store) error {
			return a.fill(ctx, args[1], *how, "copied", "record", func(to storage.Authority, m *meter) (maintain.Counts, error) {
				return maintain.Copy(ctx, meteredStore{from, m}, to)
			})
		})
	})
}

// fill makes a new store, and reports on it once it is closed.
func (a *app) fill(ctx context.Context, name string, how access, verb, unit string, work func(storage.Authority, *meter) (maintain.Counts, error)) error {
	var counts maintain.Counts
	err := a.withStore(ctx, name, how, func(to *store) (err error) {
		counts, err = metered(a, "copying", unit, func(m *meter) (maintain.Counts, error) { return work(to.Authority, m) })
		return err
	})
	if err != nil {
		return err
	}
	return a.copied(verb, counts)
}

func (a *app) verify() *cobra.Command {
	cmd := &cobra.Command{
		Use: "verify STORE", Short: "Check every record, and the references between them",
		Example: "  inspect verify shop.db",
	}
	return a.command(cmd, 1, 1, func(ctx context.Context, args []string) error {
		return a.withStore(ctx, args[0], access{readOnly: true}, func(s *store) error {
			r, err := metered(a, "verifying", "record", func(m *meter) (maintain.Report, error) {
				return maintain.Verify(ctx, meteredStore{s, m})
			})
			if err == nil {
				err = show(a, r, func() { a.printReport(r) })
			}
			if err == nil && r.Err() != nil {
				err = failf(r.Err(), "the store has %s", plural(r.Faults.Count, "fault"))
			}
			return err
		})
	})
}

func (a *app) printReport(r maintain.Report) {
	a.say("checked %s: %s, %s", plural(r.Records, "record"), plural(r.Faults.Count, "fault"), plural(r.Leftovers.Count, "leftover"))
	for _, text := range r.Faults.First {
		a.say("fault: %s", text)
	}
	for _, text := range r.Leftovers.First {
		a.say("leftover: %s", text)
	}
}

func (a *app) gc() *cobra.Command {
	cmd := &cobra.Command{
		Use: "gc STORE", Short: "Remove leftovers, and give space back",
		Long: `Gc removes records that nothing refers to, repairs the index, and compacts the
store. It never touches source data, pieces or queued events. Stop every process
that uses the store first, also if it is in PostgreSQL.`,
		Example: "  inspect gc shop.db\n  inspect gc shop.db --receipts 168h --prune --keep-version 2",
	}
	var options maintain.SweepOptions
	age := cmd.Flags().Duration("receipts", 0, "also remove the receipts of events that are older than this `age`")
	cmd.Flags().BoolVar(&options.Prune, "prune", false, "also remove derived data, which the application computes again")
	cmd.Flags().StringArrayVar(&options.KeepVersions, "keep-version", nil, "with --prune, keep the derived data of this `version`")
	return a.command(cmd, 1, 1, func(ctx context.Context, args []string) error {
		switch {
		case *age < 0:
			return failf(errInput, "--receipts is negative")
		case len(options.KeepVersions) > 0 && !options.Prune:
			return failf(errInput, "--keep-version goes with --prune")
		case cmd.Flags().Changed("receipts"):
			options.ExpireBefore = time.Now().Add(-*age)
		}
		return a.withStore(ctx, args[0], access{}, func(s *store) error {
			swept, err := metered(a, "collecting", "record", func(m *meter) (maintain.Swept, error) {
				swept, err := maintain.Sweep(ctx, meteredStore{s, m}, options)
				if c, ok := s.kv.(storage.Compacter); ok && err == nil {
					err = c.Compact()
				}
				return swept, err
			})
			if err != nil {
				return err
			}
			return show(a, swept, func() {
				a.say("removed %s, %s, %s and %s; repaired %d", plural(swept.Results, "result"), plural(swept.Observations, "observation"),
					plural(swept.Receipts, "receipt"), plural(swept.Leftovers, "leftover"), swept.Repaired)
			})
		})
	})
}
