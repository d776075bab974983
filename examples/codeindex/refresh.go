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
	g.Go(func() error {
		return x.db.View(ctx, func(tx *tarn.Tx) error {
			stored = maps.Collect(x.folders.All(tx))
			return nil
		})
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

// syncFolder reads the files that may have changed. Storing the source of one that
// has not disturbs nothing.
func (x *index) syncFolder(ctx context.Context, folder string, was, now listing) error {
	read := map[string]source{}
	for name, stamp := range now {
		old, known := was[name]
		if stamp == old && stamp != unsure || ctx.Err() != nil {
			continue
		}
		key := folder + "\x00" + name
		text, err := os.ReadFile(filepath.Join(x.dir, folder, name))
		if err != nil {
			read[key], now[name] = source{Error: err.Error()}, unsure
		} else if read[key] = (source{Sum: checksum(text)}); !known {
			x.ahead.Store(key+read[key].Sum, parse(path.Join(folder, name), text))
		}
	}
	err := x.db.Update(ctx, func(tx *tarn.Tx) error {
		for name := range was {
			if _, kept := now[name]; !kept {
				x.sources.Delete(tx, folder+"\x00"+name)
			}
		}
		for key, s := range read {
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
