package storage

import "errors"

var (
	// ErrClosed is returned by any use of a store or an engine after Close.
	ErrClosed = errors.New("tarn: closed")

	// ErrLocked is returned when opening a store that is already open, in
	// this process or another.
	ErrLocked = errors.New("tarn: store is locked")

	// ErrCorrupt is returned when stored bytes are damaged, or are not tarn's.
	ErrCorrupt = errors.New("tarn: store is corrupt")

	// ErrFormat is returned when opening a store that a newer release wrote.
	ErrFormat = errors.New("tarn: unsupported store format")

	// ErrTooLarge is returned for input past a limit, which the error names.
	// Nothing has been applied.
	ErrTooLarge = errors.New("tarn: too large")

	// ErrReadOnly is returned for a write in a View, in an effect, or to a
	// store that was opened read-only.
	ErrReadOnly = errors.New("tarn: read-only")

	// ErrType is returned when a value does not fit the Go type that reads
	// it, or a Go value cannot be stored.
	ErrType = errors.New("tarn: wrong type")

	// ErrLinkLoop is returned by a read that follows links in a circle.
	ErrLinkLoop = errors.New("tarn: link loop")

	// ErrConflict is how an [Authority] rejects a batch that may succeed if
	// its transactions run again.
	ErrConflict = errors.New("tarn: commit conflict")

	// ErrRejected is how an [Authority] rejects a batch for good.
	ErrRejected = errors.New("tarn: commit rejected")
)
