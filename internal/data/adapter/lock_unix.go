//go:build unix && !aix && !solaris

package adapter

import (
	"errors"
	"os"
	"syscall"

	"github.com/tarn-go/tarn/storage"
)

// CanLock reports whether [Lock] works on this system.
const CanLock = true

// Lock locks an open file or directory until it is closed, or returns
// [storage.ErrLocked]. The lock belongs to f and not to the process or the
// path, so it also keeps out this process under any spelling.
func Lock(f *os.File, shared bool) error {
	how := syscall.LOCK_EX
	if shared {
		how = syscall.LOCK_SH
	}
	err := syscall.Flock(int(f.Fd()), how|syscall.LOCK_NB)
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return storage.ErrLocked
	}
	return os.NewSyscallError("flock", err)
}

// Unlock releases the lock and closes f. Closing alone would leave the lock
// with a memory map of f, or with a child that is between fork and exec.
func Unlock(f *os.File) error {
	return errors.Join(syscall.Flock(int(f.Fd()), syscall.LOCK_UN), f.Close())
}
