package adapter

import (
	"errors"
	"io/fs"
	"os"
)

// An Access is the owner, group and mode that a store's files have. A file
// made for an existing store takes them, or maintenance as root would lock the
// service out of its own data.
type Access struct {
	uid, gid int // -1 where files have no owners
	mode     fs.FileMode
}

// AccessOf returns the access of an existing file.
func AccessOf(info fs.FileInfo) Access {
	uid, gid := ownerOf(info)
	return Access{uid: uid, gid: gid, mode: info.Mode().Perm()}
}

// Apply gives f this access. It fails if the owner cannot be kept, or a group
// that has any permission.
func (a Access) Apply(f *os.File) error {
	info, err := f.Stat()
	if err != nil {
		return err
	}
	has := AccessOf(info)
	if has.gid != a.gid {
		if err = f.Chown(-1, a.gid); a.mode&0o070 == 0 {
			err = nil
		}
	}
	if err != nil {
		a.mode &^= 0o070 // or the wrong group would get them
	}
	if has.mode != a.mode {
		_ = f.Chmod(a.mode) // not every file system has modes
	}
	if has.uid != a.uid {
		err = errors.Join(err, f.Chown(a.uid, -1))
	}
	return err
}

// Grant gives the named file this access, as far as the process may. It leaves
// a symbolic link alone, since that may lead out of the store.
func (a Access) Grant(name string) {
	if f, err := os.OpenFile(name, os.O_RDONLY|noFollow, 0); err == nil {
		_ = a.Apply(f)
		_ = f.Close()
	}
}
