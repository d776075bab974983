package badgerkv

import (
	"encoding/binary"
	"io/fs"
	"path/filepath"

	"github.com/dgraph-io/badger/v4/y"

	"github.com/tarn-go/tarn/internal/data/adapter"
)

// One of Badger's logs is a header and then entries:
//
//	header  encryptionKeyID:8 iv:12
//	entry   flags:1 userMeta:1 keySize:uvarint valueSize:uvarint expiry:uvarint key value checksum:4
//
// A key ends with its version. A transaction ends with an entry of its own.
const (
	logHeaderSize = 20
	versionSize   = 8

	inTransaction   = 1 << 6
	endsTransaction = 1 << 7
)

func checkLogHeader(path string) error {
	header, err := readStart(path, logHeaderSize)
	if err == nil && binary.BigEndian.Uint64(header) != 0 {
		return adapter.Corrupt("the header of %s is damaged", filepath.Base(path))
	}
	return err
}

func (f *files) checkLog(info fs.FileInfo) error {
	path := f.path(info.Name())
	if err := checkLogHeader(path); err != nil {
		return err
	}
	log, err := readStart(path, info.Size())
	if err != nil {
		return err
	}
	end, newest, err := replay(log[logHeaderSize:], f.newest)
	if end > 0 {
		f.logEnds[info.Name()], f.newest = int64(logHeaderSize+end), newest
	}
	return err
}

// replay follows a memtable's log as far as Badger will, from a store whose
// last version is the given one. Versions are consecutive, so a gap means that
// an earlier file has lost transactions.
func replay(entries []byte, from uint64) (end int, newest uint64, err error) {
	newest = from
	for at := 0; ; {
		flags, version, size := parseEntry(entries[at:])
		if size == 0 {
			return end, newest, nil
		}
		at += size
		if flags&inTransaction != 0 {
			continue
		}
		end = at
		if flags&endsTransaction != 0 && version > newest {
			if version > newest+1 {
				return 0, 0, adapter.Corrupt("commits %d to %d are missing", newest+1, version-1)
			}
			newest = version
		}
	}
}

// parseEntry reads the entry at the start of b. The size is 0 if no whole one is there.
func parseEntry(b []byte) (flags byte, version uint64, size int) {
	var fields [3]uint64
	at := 2
	for i := range fields {
		field, n := binary.Uvarint(b[min(at, len(b)):])
		if n <= 0 || field > uint64(len(b)) {
			return 0, 0, 0
		}
		fields[i], at = field, at+n
	}
	keySize, valueSize := int(fields[0]), int(fields[1])
	end := at + keySize + valueSize
	if keySize <= versionSize || end+4 > len(b) || binary.BigEndian.Uint32(b[end:]) != adapter.Checksum(0, b[:end]) {
		return 0, 0, 0
	}
	return b[0], y.ParseTs(b[at : at+keySize]), end + 4
}
