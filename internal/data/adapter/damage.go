package adapter

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"runtime/debug"
	"syscall"

	"github.com/tarn-go/tarn/storage"
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Checksum extends sum over b with CRC-32C.
func Checksum(sum uint32, b []byte) uint32 {
	return crc32.Update(sum, castagnoli, b)
}

// Corrupt returns a [storage.ErrCorrupt] that says what is wrong. It wraps
// nothing else, so that a missing part is not taken for a missing store.
func Corrupt(format string, args ...any) error {
	return fmt.Errorf("%w: %s", storage.ErrCorrupt, fmt.Sprintf(format, args...))
}

// Diagnose classifies an engine's failure to read its own files. Unless the
// operating system refused, they are damaged or incomplete.
func Diagnose(err error) error {
	var refused syscall.Errno
	if err == nil || errors.Is(err, storage.ErrCorrupt) || errors.As(err, &refused) && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return Corrupt("%v", err)
}

// Contain calls f, which runs an engine on files that may be damaged, and
// turns a panic or a fault in a memory map into an error.
func Contain(f func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if r := recover(); r != nil {
			err = Corrupt("%.200s", fmt.Sprint(r))
		}
	}()
	return f()
}
