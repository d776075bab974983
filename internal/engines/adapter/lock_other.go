//go:build !unix || aix || solaris

package adapter

import "os"

// Lock leaves locking to the engine, on a system without flock.
func Lock(*os.File, bool) error { return nil }

// Unlock closes f.
func Unlock(f *os.File) error { return f.Close() }
