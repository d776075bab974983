package record

import (
	"time"

	"github.com/tarn-go/tarn/storage"
)

// An Observation is what a node's last run saw and wrote. Its digests prove
// whether that still holds, whoever has written since.
type Observation struct {
	Kind        Kind     `cbor:"1,keyasint,omitempty"`
	Status      Status   `cbor:"2,keyasint,omitempty"`
	Fingerprint string   `cbor:"3,keyasint,omitempty"`
	Reads       []Read   `cbor:"4,keyasint,omitempty"`
	Outputs     []Output `cbor:"5,keyasint,omitempty"`
	// Indexed says that the reads are in the reader index.
	Indexed bool `cbor:"6,keyasint,omitempty"`
	// Basis lists the definitions that the result rests on. If it is empty,
	// the result is never trusted without checking its reads.
	Basis []Definition `cbor:"7,keyasint,omitempty"`
	Gate  GateSettings `cbor:"8,keyasint,omitzero"`
	// Children are the nodes and handlers that the run defined, and the
	// prefixes of its families.
	Children []Key    `cbor:"9,keyasint,omitempty"`
	Pieces   []string `cbor:"10,keyasint,omitempty"`
	Error    string   `cbor:"11,keyasint,omitempty"`
	// Labels are those of the error, or of the causes of the run that is due.
	Labels []string `cbor:"12,keyasint,omitempty"`
	Runs   uint32   `cbor:"13,keyasint,omitempty"`
	// Args is the digest of the arguments of the node's piece.
	Args storage.Digest `cbor:"14,keyasint,omitzero"`
	// Session names the process that had checked the node when it left memory. That
	// process needs no basis to trust it again.
	Session uint64 `cbor:"15,keyasint,omitempty"`
}

// Kind says what a node is.
type Kind uint8

// The kinds of node.
const (
	Computation Kind = iota
	Effect
)

// Status says how a node stood when it was stored.
type Status uint8

// The statuses of an observation. In an invalid one, the reads that are known
// to have changed have no digest.
const (
	Clean Status = iota
	Invalid
	Failed
	// Unproven is a node that will start afresh, and so keeps no proof.
	Unproven
)

// Depth says how much of a value a read depends on.
type Depth uint8

// The depths of a read. A range is read Deep, or for what Exists in it.
const (
	Deep    Depth = iota // the value
	Shallow              // its kind and its keys
	Exists               // whether there is one
	Order                // nothing: the reader only needs the writer to be current
)

// A Read is one entry of a read set: a path in the document Key or, if End is
// set, the documents in [Key, End).
type Read struct {
	_     struct{} `cbor:",toarray"`
	Key   Key
	End   Key
	Path  []string
	Depth Depth
	// Derived says that a node was known to write there.
	Derived bool
	Digest  storage.Digest
}

// Span returns the documents that were read.
func (r *Read) Span() Span {
	if r.End == "" {
		return Only(r.Key)
	}
	return Span{Lo: r.Key, Hi: r.End}
}

// An Output is a document that a run left behind.
type Output struct {
	_      struct{} `cbor:",toarray"`
	Key    Key
	Digest storage.Digest
}

// A Definition is one piece of code at one fingerprint. Witness is a node that
// it defines, by which a later program can look it up.
type Definition struct {
	_       struct{} `cbor:",toarray"`
	ID      uint64
	Witness Key
}

// GateSettings are what a program set on a running node. They override the
// node's options.
type GateSettings struct {
	Debounce *time.Duration `cbor:"1,keyasint,omitempty"`
	Throttle *time.Duration `cbor:"2,keyasint,omitempty"`
	Paused   bool           `cbor:"3,keyasint,omitempty"`
}

// A RangeReader is the value of a range entry in the reader index: the hull of
// the spans that the node read under that stem.
type RangeReader struct {
	_       struct{} `cbor:",toarray"`
	Span    Span
	Derived bool
}

// Index returns the entries of the reader index that go with the observation
// of node k, by storage key.
func (o *Observation) Index(k Key) map[string]storage.Write {
	if o == nil || !o.Indexed {
		return nil
	}
	entries := make(map[string]storage.Write, len(o.Reads))
	hulls := make(map[Key]*RangeReader)
	for i := range o.Reads {
		r := &o.Reads[i]
		if r.End == "" {
			key := ReaderKey(r.Key, r.Derived, k)
			entries[string(key)] = Seal(key, nil)
			continue
		}
		span := r.Span()
		if h := hulls[span.Stem()]; h != nil {
			h.Span = Span{Lo: min(h.Span.Lo, span.Lo), Hi: max(h.Span.Hi, span.Hi)}
			h.Derived = h.Derived && r.Derived
		} else {
			hulls[span.Stem()] = &RangeReader{Span: span, Derived: r.Derived}
		}
	}
	for stem, h := range hulls {
		key := RangeReaderKey(stem, k)
		entries[string(key)] = Encode(key, h)
	}
	return entries
}
