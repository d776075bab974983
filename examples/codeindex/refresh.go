package main

import (
	"context"
	"errors"
	"maps"
	"os"
	"path"
	"path/filepath"
	"runtime"

	"golang.org/x/sync/errgroup"

	"github.com/tarn-go/tarn"
)

// refresh tells the store how the tree is now, and returns the report on it. It
// calls enter, if that is set, before it reads each folder.
func (x *index) refresh(ctx context.Context, enter func(dir string) error) (r report, err error) {
	for range 3 {
		if err = x.sync(ctx, enter); err == nil {
			r, err = x.report.Load(ctx)
		}
		if !errors.Is(err, errChanged) {
			break
		}
	}
	x.ahead.Clear()
	r.Runs = x.runs.Swap(0)
	return r, err
}

func (x *index) sync(ctx context.Context, enter func(string) error) error {
	var g errgroup.Group
	var stored map[string]listing
	g.Go(func() (err error) {
		stored, err = loadRange(ctx, x.db, x.folders, "", "")
		return err
	})
	t, err := list(x.dir, enter)
	if err := errors.Join(err, g.Wait()); err != nil {
		return err
	}
	if err := x.prefix.Store(ctx, t.prefix); err != nil {
		return err
	}
	for folder := range stored {
		if t.folders[folder] == nil {
			t.folders[folder] = listing{}
		}
	}
	g.SetLimit(2 * runtime.GOMAXPROCS(0))
	for folder, now := range t.folders {
		if was := stored[folder]; !now.proves(was) {
			g.Go(func() error { return x.syncFolder(ctx, folder, was, now) })
		}
	}
	return g.Wait()
}

// syncFolder reads the files that may have changed, and parses those that have.
func (x *index) syncFolder(ctx context.Context, folder string, was, now listing) error {
	stored, err := loadRange(ctx, x.db, x.sources, folder+"\x00", folder+"\x01")
	if err != nil {
		return err
	}
	changed := map[string]source{}
	for name, stamp := range now {
		if stamp == was[name] && stamp != unsure || ctx.Err() != nil {
			continue
		}
		key := folder + "\x00" + name
		if text, err := os.ReadFile(filepath.Join(x.dir, folder, name)); err != nil {
			changed[key], now[name] = source{Error: err.Error()}, unsure
		} else if s := (source{Sum: checksum(text)}); s != stored[key] {
			changed[key] = s
			x.ahead.Store(key+s.Sum, parse(path.Join(folder, name), text))
		}
	}
	err = x.db.Update(ctx, func(tx *tarn.Tx) error {
		for name := range was {
			if _, kept := now[name]; !kept {
				x.sources.Delete(tx, folder+"\x00"+name)
			}
		}
		for key, s := range changed {
			x.sources.Put(tx, key, s)
		}
		if len(now) == 0 {
			x.folders.Delete(tx, folder)
		} else {
			x.folders.Put(tx, folder, now)
		}
		return ctx.Err()
	})
	if err == nil && len(now) > 0 {
		_, err = x.packages.At(folder).Load(ctx) // while other folders are being read
	}
	return err
}

func loadRange[T any](ctx context.Context, db *tarn.Engine, c tarn.Collection[T], from, to string) (members map[string]T, err error) {
	err = db.View(ctx, func(tx *tarn.Tx) error {
		members = maps.Collect(c.Range(tx, from, to))
		return nil
	})
	return members, err
}
