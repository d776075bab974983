package adapter

import "sync/atomic"

// A Failure keeps the first error that an engine's goroutines meet, for the
// next write to return. The zero value holds none.
type Failure struct{ first atomic.Pointer[error] }

// Record keeps err, unless it is nil or not the first.
func (f *Failure) Record(err error) {
	if err != nil {
		first := err // only a failure allocates
		f.first.CompareAndSwap(nil, &first)
	}
}

// Err returns the first error recorded.
func (f *Failure) Err() error {
	if err := f.first.Load(); err != nil {
		return *err
	}
	return nil
}
