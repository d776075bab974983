package buildid

import (
	"sync/atomic"
	"unsafe"
)

// The runtime has no API that tells of a new plugin, and asking the system takes
// too long to do for each node. Go has promised to keep this variable:
// https://go.dev/issue/67401.
//
//go:linkname lastmoduledatap runtime.lastmoduledatap
var lastmoduledatap unsafe.Pointer

// lastModule returns a token that changes whenever Go code is loaded.
func lastModule() unsafe.Pointer { return atomic.LoadPointer(&lastmoduledatap) }
