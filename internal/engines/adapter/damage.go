package adapter

import (
	"fmt"
	"hash/crc32"

	"github.com/tarn-go/tarn/storage"
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Checksum extends sum over b with CRC-32C.
func Checksum(sum uint32, b []byte) uint32 {
	return crc32.Update(sum, castagnoli, b)
}

// Corrupt returns a [storage.ErrCorrupt] that says what is wrong.
func Corrupt(format string, args ...any) error {
	return fmt.Errorf("%w: %w", storage.ErrCorrupt, fmt.Errorf(format, args...))
}
