package storage

// A Reader reads an ordered map of byte strings. It is safe for concurrent
// use, also beside a write.
type Reader interface {
	// Get returns the caller's own copy of the value under key.
	Get(key []byte) (value []byte, found bool, err error)

	// Scan calls visit for each entry in [from, to) in key order, until visit
	// returns false. A nil bound is open. The entries are one consistent
	// snapshot. The slices are valid only during the call, and visit must not
	// use the store.
	Scan(from, to []byte, visit func(key, value []byte) bool) error
}

// A KV is an embedded key-value store that one engine has to itself. Package
// storagetest checks an implementation.
type KV interface {
	Reader

	// Apply makes all of the writes durable, or none of them. Keys are
	// distinct, ascending, not empty and at most 8 KiB long; the batch is at
	// most [MaxBatchBytes]. After an error the outcome is unknown, and the
	// engine writes no more.
	Apply(writes []Write) error

	// Close releases the store. Later calls to any method but Close return
	// [ErrClosed].
	Close() error
}

// A Compacter is a [KV] that can give unused space back to the file system.
type Compacter interface {
	Compact() error
}

// A Write stores Value under Key, or removes Key if Delete is set.
type Write struct {
	Key, Value []byte
	Delete     bool
}
