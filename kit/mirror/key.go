package mirror

import (
	"fmt"
	"hash/fnv"
	"slices"
	"strings"
	"unicode/utf8"
)

const (
	maxKeyBytes    = 1024
	maxKeySegments = 32
)

// CheckKey says why key cannot name a node, or returns nil. A key is at most
// 1,024 bytes of UTF-8, in 1 to 32 segments that slashes join, none of them empty.
func CheckKey(key string) error {
	if len(key) > maxKeyBytes {
		return fmt.Errorf("the key %.32q... is longer than %d bytes", key, maxKeyBytes)
	}
	switch segments := strings.Split(key, "/"); {
	case !utf8.ValidString(key):
		return fmt.Errorf("the key %q is not UTF-8", key)
	case len(segments) > maxKeySegments:
		return fmt.Errorf("the key %q has more than %d segments", key, maxKeySegments)
	case slices.Contains(segments, ""):
		return fmt.Errorf("the key %q has an empty segment", key)
	}
	return nil
}

// NodeID returns the id of the node with the given key: the low 53 bits of its
// 64-bit FNV-1a hash. So it is exact in JavaScript, outlasts a restart, and
// tells nothing of other nodes.
func NodeID(key string) uint64 {
	h := fnv.New64a()
	h.Write([]byte(key))
	return h.Sum64() & (1<<53 - 1)
}
