//go:build unix

package main

import (
	"time"

	"golang.org/x/sys/unix"
)

// stampOf follows links, and reports false for what it knows to be no plain file.
// The time of change catches an edit that puts back the time of modification.
func stampOf(file string) (stamp, bool) {
	var s unix.Stat_t
	if unix.Stat(file, &s) != nil {
		return unsure, true
	}
	return newStamp(time.Unix(s.Ctim.Unix()), s.Mtim.Nano(), s.Size, int64(s.Ino)), s.Mode&unix.S_IFMT == unix.S_IFREG
}
