// Package buildid makes the fingerprints that say which code a stored result
// came from.
//
// Code that has no version is named by all the objects that hold Go code in this
// process: the executable or shared library, and any plugins. The object of a
// node's own function would not do, since it may call into any of the others.
package buildid

import (
	"crypto/rand"
	"crypto/sha256"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"unsafe"
)

const unversioned = "b:"

// Versioned returns the fingerprint of code that its author calls version v.
func Versioned(v string) string { return "v:" + v }

// A survey is what was found while a module was the last one loaded.
type survey struct {
	module      unsafe.Pointer
	fingerprint string
	first       bool // no other fingerprint has been given out
}

var (
	latest    atomic.Pointer[survey]
	surveying sync.Mutex
)

// Build returns the fingerprint of code that has no version: the identity of the
// Go code that is loaded now. If that is in doubt, no later process shares it.
func Build() string {
	if s := latest.Load(); s != nil && s.module == lastModule() {
		return s.fingerprint
	}
	surveying.Lock()
	defer surveying.Unlock()
	// The module is read first, so that one that arrives meanwhile calls for another survey.
	s, module := latest.Load(), lastModule()
	if s == nil || s.module != module {
		s = &survey{module, unversioned + combine(objectIDs()), s == nil}
		latest.Store(s)
	}
	return s.fingerprint
}

// Refresh returns a fingerprint that began as one of [Build] as it would be now,
// when plugins may have been loaded since. It returns any other as it is.
func Refresh(fingerprint string) string {
	if s := latest.Load(); s == nil || s.first && s.module == lastModule() || !strings.HasPrefix(fingerprint, unversioned) {
		return fingerprint
	}
	now := Build()
	return now + fingerprint[min(len(now), len(fingerprint)):] // callers append to it, and its length is fixed
}

func combine(ids []string, err error) string {
	if err != nil || len(ids) == 0 {
		return rand.Text()[:idLength]
	}
	if len(ids) == 1 {
		return ids[0]
	}
	slices.Sort(ids) // addresses, and so their order, differ from run to run
	sum := sha256.Sum256([]byte(strings.Join(ids, " ")))
	return shorten(sum[:])
}
