//go:build !unix

package adapter

import "io/fs"

const noFollow = 0

// On Windows a new file inherits its access from its directory.
func ownerOf(fs.FileInfo) (uid, gid int) { return -1, -1 }
