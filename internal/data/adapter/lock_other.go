//go:build !unix || aix || solaris

package adapter

import "os"

// CanLock reports whether [Lock] works on this system.
const CanLock = false

// Lock leaves locking to the engine, on a system without flock.
func Lock(*os.File, bool) error { return nil }

// Unlock closes f.
func Unlock(f *os.File) error { return f.Close() }
