//go:build !unix

package main

import "os"

// stampOf follows links, and reports false for what it knows to be no plain file.
func stampOf(file string) (stamp, bool) {
	info, err := os.Stat(file)
	if err != nil {
		return unsure, true
	}
	return newStamp(info.ModTime(), info.Size()), info.Mode().IsRegular()
}
