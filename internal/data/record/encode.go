package record

// Every run stores an observation, and by reflection that would be half the time of
// a commit. This writes the same bytes as the tags describe, and a test compares them.

import (
	"github.com/tarn-go/tarn/internal/data/wire"
	"github.com/tarn-go/tarn/storage"
)

func (o *Observation) marshal() []byte {
	b := make([]byte, 1, 96+64*len(o.Reads)+32*len(o.Basis))
	b[0] = wire.Map
	// field begins one unless it is empty. There are too few for a longer head.
	field := func(number byte, present bool) bool {
		if present {
			b[0]++
			b = append(b, number)
		}
		return present
	}
	if field(1, o.Kind != 0) {
		b = wire.AppendHead(b, wire.Uint, uint64(o.Kind))
	}
	if field(2, o.Status != 0) {
		b = wire.AppendHead(b, wire.Uint, uint64(o.Status))
	}
	if field(3, o.Fingerprint != "") {
		b = appendBytes(b, o.Fingerprint)
	}
	if field(4, len(o.Reads) > 0) {
		b = appendArray(b, o.Reads, appendRead)
	}
	if field(5, len(o.Outputs) > 0) {
		b = appendArray(b, o.Outputs, appendOutput)
	}
	if field(6, o.Indexed) {
		b = append(b, wire.True)
	}
	if field(7, len(o.Basis) > 0) {
		b = appendArray(b, o.Basis, appendDefinition)
	}
	if field(8, o.Gate != GateSettings{}) {
		b = append(b, must(encoder.Marshal(o.Gate))...)
	}
	if field(9, len(o.Children) > 0) {
		b = appendArray(b, o.Children, appendBytes)
	}
	if field(10, len(o.Pieces) > 0) {
		b = appendArray(b, o.Pieces, appendBytes)
	}
	if field(11, o.Error != "") {
		b = appendBytes(b, o.Error)
	}
	if field(12, len(o.Labels) > 0) {
		b = appendArray(b, o.Labels, appendBytes)
	}
	if field(13, o.Runs != 0) {
		b = wire.AppendHead(b, wire.Uint, uint64(o.Runs))
	}
	if field(14, o.Args != storage.Digest{}) {
		b = appendBytes(b, o.Args[:])
	}
	if field(15, o.Session != 0) {
		b = wire.AppendHead(b, wire.Uint, o.Session)
	}
	return b
}

func appendRead(b []byte, r Read) []byte {
	b = appendBytes(appendBytes(append(b, wire.Array|6), r.Key), r.End)
	b = wire.AppendHead(appendArray(b, r.Path, appendBytes), wire.Uint, uint64(r.Depth))
	if b = append(b, wire.False); r.Derived {
		b[len(b)-1] = wire.True
	}
	return appendBytes(b, r.Digest[:])
}

func appendOutput(b []byte, o Output) []byte {
	return appendBytes(appendBytes(append(b, wire.Array|2), o.Key), o.Digest[:])
}

func appendDefinition(b []byte, d Definition) []byte {
	return appendBytes(wire.AppendHead(append(b, wire.Array|2), wire.Uint, d.ID), d.Witness)
}

func appendArray[T any](b []byte, items []T, appendItem func([]byte, T) []byte) []byte {
	if items == nil {
		return append(b, wire.Null)
	}
	b = wire.AppendHead(b, wire.Array, uint64(len(items)))
	for _, item := range items {
		b = appendItem(b, item)
	}
	return b
}

func appendBytes[S ~string | ~[]byte](b []byte, s S) []byte {
	return wire.AppendString(b, wire.Bytes, s)
}
