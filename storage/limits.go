package storage

// The limits are the same on every backend. Input past one is refused with
// [ErrTooLarge] before anything is applied.
const (
	// MaxAddressBytes bounds the space, scope and id of a document together.
	MaxAddressBytes = 1280
	// MaxDepth bounds the nesting of lists and maps in a document.
	MaxDepth = 128
	// MaxDocumentBytes bounds [Value.Size] of a document: 4 MiB of content,
	// and room for its framing.
	MaxDocumentBytes = 4<<20 + 64<<10
	// MaxTxBytes bounds the documents that a transaction writes, with their
	// addresses.
	MaxTxBytes = 16 << 20
	// MaxTxDocuments bounds how many documents a transaction writes.
	MaxTxDocuments = 50_000
	// MaxBatchBytes bounds the keys and values of one [KV.Apply].
	MaxBatchBytes = 256 << 20
)
