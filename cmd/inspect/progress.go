package main

import (
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tarn-go/tarn/storage"
)

// A meter counts work in its unit.
type meter struct {
	atomic.Int64
	unit string
}

// progress shows on a terminal that work is going on, once it has taken a while.
// The meter may be nil.
func (a *app) progress(doing string, m *meter) (stop func()) {
	if !a.isTerminal(a.stderr) {
		return func() {}
	}
	done, start := make(chan struct{}), time.Now()
	var shown sync.WaitGroup
	shown.Go(func() {
		const erase = "\r\x1b[K"
		for last := ""; ; last = erase {
			select {
			case <-done:
				fmt.Fprint(a.stderr, last)
				return
			case <-time.After(250 * time.Millisecond):
			}
			amount := ""
			if m != nil {
				amount = plural(int(m.Load()), m.unit) + ", "
			}
			fmt.Fprintf(a.stderr, "%s%s: %s%.0fs", erase, doing, amount, time.Since(start).Seconds())
		}
	})
	return func() {
		close(done)
		shown.Wait()
	}
}

// metered does some work with a meter on show.
func metered[T any](a *app, doing, unit string, work func(*meter) (T, error)) (T, error) {
	m := &meter{unit: unit}
	defer a.progress(doing, m)()
	return work(m)
}

// A meteredStore counts the records that are scanned.
type meteredStore struct {
	storage.Authority
	meter *meter
}

func (s meteredStore) Scan(from, to []byte, visit func(key, value []byte) bool) error {
	return s.Authority.Scan(from, to, func(key, value []byte) bool {
		s.meter.Add(1)
		return visit(key, value)
	})
}

// A meteredFile counts the bytes that are read.
type meteredFile struct {
	io.Reader
	meter *meter
}

func (f meteredFile) Read(p []byte) (int, error) {
	n, err := f.Reader.Read(p)
	f.meter.Add(int64(n))
	return n, err
}
