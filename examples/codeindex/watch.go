package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"time"

	"github.com/fsnotify/fsnotify"
)

// An editor takes several steps to save a file.
const lull = 50 * time.Millisecond

// watch calls refresh now and after each edit, until ctx ends. An event only says
// when to look: a refresh finds for itself what has changed, so none can be missed.
func watch(ctx context.Context, stderr io.Writer, refresh func(enter func(dir string) error) error) (err error) {
	w, err := fsnotify.NewWatcher()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, w.Close()) }()
	enter := func(dir string) error {
		if err := w.Add(dir); err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, fs.ErrPermission) {
			return fmt.Errorf("watching %s: %w", dir, err)
		}
		return nil
	}
	for due, first := time.After(0), true; ; {
		select {
		case <-ctx.Done():
			return nil
		case e := <-w.Events:
			if ext := filepath.Ext(e.Name); due == nil && (e.Op != fsnotify.Write || ext == ".go" || ext == ".mod") {
				due = time.After(lull)
			}
		case err := <-w.Errors:
			if !errors.Is(err, fsnotify.ErrEventOverflow) {
				fmt.Fprintln(stderr, printable(err.Error()))
			}
			due = time.After(lull)
		case <-due:
			switch err := refresh(enter); {
			case err == nil || ctx.Err() != nil || errors.Is(err, errChanged):
			case first:
				return err
			default: // such as a go.mod in mid-edit
				fmt.Fprintln(stderr, printable(err.Error()))
			}
			due, first = nil, false
		}
	}
}
