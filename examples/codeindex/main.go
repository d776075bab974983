// Codeindex reports on the packages of a tree of Go source, and remembers its
// work: a second start computes nothing, and an edit only what it concerns.
//
//	codeindex [-db FILE] [-json] [-watch] [DIR]
//
// DIR is by default the source of Go's standard library. Start reading at
// index.go, which holds all that is derived.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"go/build"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"golang.org/x/term"

	"github.com/tarn-go/tarn"
)

type config struct {
	dir, db     string
	json, watch bool
	progress    bool
}

func main() {
	c := config{progress: term.IsTerminal(int(os.Stderr.Fd()))}
	flag.StringVar(&c.db, "db", "", "keep the index in `FILE` (default: one for DIR in the user's cache folder)")
	flag.BoolVar(&c.json, "json", false, "print JSON")
	flag.BoolVar(&c.watch, "watch", false, "follow edits, and report again after each")
	flag.Usage = func() {
		fmt.Fprintln(os.Stderr, "usage: codeindex [-db FILE] [-json] [-watch] [DIR]")
		flag.PrintDefaults()
	}
	if flag.Parse(); flag.NArg() > 1 {
		flag.Usage()
		os.Exit(2)
	}
	c.dir = flag.Arg(0)

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, c, os.Stdout, os.Stderr)
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "codeindex:", printable(err.Error()))
		os.Exit(1)
	}
}

func run(ctx context.Context, c config, stdout, stderr io.Writer) (err error) {
	if c.dir, err = sourceDir(c.dir); err != nil {
		return err
	}
	// Each tree has an index of its own for each platform, also in a shared store.
	id := checksum(fmt.Append(nil, c.dir, build.Default.GOOS, build.Default.GOARCH, build.Default.ToolTags))
	if c.db == "" {
		if c.db, err = cacheFile(id); err != nil {
			return fmt.Errorf("%w; name a store with -db", err)
		}
	}
	// What a crash loses is only done again, so nothing waits for the disk. A short
	// interval stores results while others are being made, and leaves little for Close.
	db, err := tarn.Open(c.db, tarn.WithFlushInterval(250*time.Millisecond))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()

	x, reported := newIndex(db.Space(id), c.dir), false
	refresh := func(enter func(dir string) error) error {
		erase := func() {}
		if c.progress {
			erase = showProgress(stderr, &x.runs)
		}
		r, err := x.refresh(ctx, enter)
		if erase(); err != nil || reported && r.Runs == 0 {
			return err
		}
		reported = true
		return r.print(stdout, stderr, c.json)
	}
	if c.watch {
		return watch(ctx, stderr, refresh)
	}
	return refresh(nil)
}

// sourceDir returns the one true name of dir.
func sourceDir(dir string) (_ string, err error) {
	if dir == "" {
		root, err := exec.Command("go", "env", "GOROOT").Output()
		if err != nil {
			return "", fmt.Errorf("finding Go's source: %w", err)
		}
		dir = filepath.Join(strings.TrimSpace(string(root)), "src")
	}
	if dir, err = filepath.Abs(dir); err != nil {
		return "", err
	}
	if info, err := os.Stat(dir); err == nil && !info.IsDir() {
		return "", fmt.Errorf("%s is not a folder", dir)
	}
	return filepath.EvalSymlinks(dir)
}

func cacheFile(id string) (string, error) {
	dir, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	dir = filepath.Join(dir, "tarn-codeindex")
	return filepath.Join(dir, id+".db"), os.MkdirAll(dir, 0o700)
}
