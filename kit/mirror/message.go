package mirror

// A Message is a *[Snapshot], a *[Delta], a *[ResyncRequest], a *[Reply] or a
// *[CrdtSync].
type Message interface {
	tag() string
	shape() shape
}

// A Snapshot is all that a peer may see, as of one epoch.
type Snapshot struct {
	Epoch uint64
	Nodes []Node
	Edges []Edge
	// Roots are the ids of the nodes that are source data.
	Roots []uint64
}

// A Node is one shared value.
type Node struct {
	ID uint64
	// Key is the node's name, or empty if it has none. See [CheckKey].
	Key string
	// TypeTag says how to read the payload. A [Server] sends only "json".
	TypeTag string
	Payload Payload
}

// A Payload is a serialized value. It is its Bytes, unless another field is set.
type Payload struct {
	Bytes []byte
	Blob  *Blob
	// Opaque stands for no value. Only a snapshot or a NodeAdd can carry it.
	Opaque bool
}

// A Blob locates a payload in shared memory. The codec carries it, but servers
// and clients neither make nor follow one.
type Blob struct {
	Offset, Len, Generation, Epoch, Checksum uint64
	// Backend is empty, "shm", "arrow" or "in_process".
	Backend string
}

// An Edge says that one node read another.
type Edge struct{ Dependent, Dependency uint64 }

// A Delta takes a mirror from one epoch to a later one, as a whole. Sent to a
// server, it is a request to write or to send events, and its epochs count the
// peer's own requests from 0.
type Delta struct {
	BaseEpoch, Epoch uint64
	Ops              []Op
}

// An Op is one step of a [Delta].
type Op struct {
	Kind OpKind
	// Node is whole for a NodeAdd. Other kinds carry its ID, and some its Payload.
	Node Node
	// Edge is for EdgeAdd and EdgeRemove.
	Edge Edge
}

// An OpKind says what an [Op] does.
type OpKind string

// The kinds of op.
const (
	CellSet    OpKind = "CellSet"    // source data has a new payload
	SlotValue  OpKind = "SlotValue"  // a derived value has a new payload
	Invalidate OpKind = "Invalidate" // the last payload no longer holds
	NodeAdd    OpKind = "NodeAdd"
	NodeRemove OpKind = "NodeRemove"
	EdgeAdd    OpKind = "EdgeAdd"
	EdgeRemove OpKind = "EdgeRemove"
	QueuePush  OpKind = "QueuePush"  // to a server: the payload is an event
	QueuePop   OpKind = "QueuePop"   // only the codec knows it
	QueueClose OpKind = "QueueClose" // likewise
)

// A ResyncRequest asks for a snapshot after a gap.
type ResyncRequest struct {
	// FromEpoch is the last one that the peer applied.
	FromEpoch uint64
}

// A Reply answers a peer's request. It is tarn's addition to the protocol, and
// is sent only to peers whose handshake lists the feature "tarn-replies".
type Reply struct {
	// Request is the epoch of the peer's delta.
	Request uint64
	// Epoch is that of the last snapshot or delta sent, which shows the outcome.
	Epoch uint64
	// Error is empty unless the request was refused.
	Error string
}

// A CrdtSync carries the states of replicated cells. See package kit/crdt.
type CrdtSync struct {
	// Frontier is nil if the frame says nothing of it.
	Frontier []Progress
	Ops      []CrdtOp
}

// Progress is the highest stamp that the sender has seen from one peer.
type Progress struct {
	Peer  uint64
	Stamp Stamp
}

// A CrdtOp is the state of one replicated cell. Merging it twice does no harm.
type CrdtOp struct {
	Node uint64
	// Key is empty if the cell is known only by Node.
	Key   string
	Stamp Stamp
	State Payload
}

// A Stamp is a reading of a hybrid logical clock. Stamps are ordered by their
// fields, first to last.
type Stamp struct {
	// WallTime is in microseconds since 1970.
	WallTime uint64 `json:"wall_time"`
	Logical  uint64 `json:"logical"`
	Peer     uint64 `json:"peer"`
}
