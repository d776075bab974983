package boltkv

import (
	"encoding/binary"

	"github.com/tarn-go/tarn/internal/data/adapter"
)

// Each stored value starts with a tag: a checksum of its key and its length.
const tagSize = 4

func tagged(key, value []byte) []byte {
	stored := make([]byte, tagSize+len(value))
	binary.LittleEndian.PutUint32(stored, adapter.Checksum(uint32(len(stored)), key))
	copy(stored[tagSize:], value)
	return stored
}

func hasTag(key, stored []byte) bool {
	return len(stored) >= tagSize &&
		binary.LittleEndian.Uint32(stored) == adapter.Checksum(uint32(len(stored)), key)
}
