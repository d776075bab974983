package badgerkv

import (
	"bytes"
	"encoding/binary"
	"errors"
	"os"
	"slices"
	"sort"
	"sync"
	"sync/atomic"

	"github.com/dgraph-io/badger/v4/fb"
	"github.com/dgraph-io/badger/v4/options"
	"github.com/dgraph-io/badger/v4/y"
	"github.com/klauspost/compress/snappy"

	"github.com/tarn-go/tarn/internal/engines/adapter"
)

// One of Badger's tables is blocks, which may be compressed, and then an index:
//
//	block  entries seal
//	index  flatbuffer size:4 seal
//	seal   checksum:protobuf size:4
//
// Badger can only check a table whole, and a restart reads a little of many.
type table struct {
	id          uint64
	path        string
	compression options.CompressionType

	size   int64
	newest uint64   // version
	last   []byte   // key; nil until Badger is open
	bounds []uint32 // where each block starts, and where the last one ends
	spans  []span
	merged atomic.Bool // into other tables, so nothing is left to check
}

// A span is the blocks that are checked together. It takes in the first of the
// next span as well, since Badger reads one entry ahead.
type span struct {
	first []byte // key
	sound atomic.Bool
}

const (
	spanBlocks = 2
	readSpans  = 8 // how many are read at a time
	maxSeal    = 1 + binary.MaxVarintLen32 + 4
)

var errChecksum = errors.New("a checksum does not match")

// admit loads the table, and checks the spans that begin in its first n bytes.
func (t *table) admit(n int64) error {
	if err := t.load(); err != nil {
		return err
	}
	return t.check(0, sort.Search(len(t.spans), func(i int) bool { return int64(t.bounds[i*spanBlocks]) >= n }))
}

// load reads the index, and checks the blocks at both ends. Badger reads the
// last when it opens the table, and runs into the first from the table before.
func (t *table) load() error {
	return t.read(func(r *tableReader) error {
		index, err := r.index()
		if err != nil {
			return err
		}
		blocks := index.OffsetsLength()
		t.newest = index.MaxVersion()
		t.bounds, t.spans = make([]uint32, blocks+1), make([]span, (blocks-1)/spanBlocks+1)
		var block fb.BlockOffset
		var keys []byte // one allocation for many
		for i := range blocks {
			index.Offsets(&block, i)
			t.bounds[i+1] = t.bounds[i] + block.Len()
			if i%spanBlocks == 0 {
				key := y.ParseKey(block.KeyBytes())
				if cap(keys)-len(keys) < len(key) {
					keys = make([]byte, 0, max(len(key), 4<<10))
				}
				keys = append(keys, key...)
				t.spans[i/spanBlocks].first = keys[len(keys)-len(key):]
			}
		}
		return errors.Join(r.checkBlocks(0, 1), r.checkBlocks(blocks-1, blocks))
	})
}

// around returns the range of spans that may hold keys from first to last.
func (t *table) around(first, last []byte) (from, to int) {
	if bytes.Compare(t.spans[0].first, last) > 0 {
		return 0, 0
	}
	from = sort.Search(len(t.spans), func(i int) bool { return bytes.Compare(t.spans[i].first, first) >= 0 })
	for to = from; to < len(t.spans) && bytes.Compare(t.spans[to].first, last) <= 0; {
		to++
	}
	return max(from-1, 0), to
}

// check reads a range of spans, from the first that has yet to pass.
func (t *table) check(from, to int) error {
	for from < to && t.spans[from].sound.Load() {
		from++
	}
	if from == to || t.merged.Load() {
		return nil
	}
	return t.read(func(r *tableReader) error {
		for from < to {
			end := min(from+readSpans, to)
			if err := r.checkBlocks(from*spanBlocks, min(end*spanBlocks+1, len(t.bounds)-1)); err != nil {
				return err
			}
			for ; from < end; from++ {
				t.spans[from].sound.Store(true)
			}
		}
		return nil
	})
}

// A tableReader copies from the file: a map of it would cost more in faults.
type tableReader struct {
	*table
	file   *os.File
	buffer []byte
}

var tableReaders = sync.Pool{New: func() any { return new(tableReader) }}

func (t *table) read(use func(*tableReader) error) error {
	file, err := os.Open(t.path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	r := tableReaders.Get().(*tableReader)
	defer tableReaders.Put(r)
	r.table, r.file = t, file
	return use(r)
}

// at returns bytes that are good until the next call.
func (r *tableReader) at(start, end int64) ([]byte, error) {
	if start < 0 {
		return nil, errChecksum
	}
	r.buffer = slices.Grow(r.buffer[:0], int(end-start))[:end-start]
	_, err := r.file.ReadAt(r.buffer, start)
	return r.buffer, err
}

func (r *tableReader) index() (*fb.TableIndex, error) {
	tail, err := r.at(r.size-maxSeal-4, r.size)
	if err != nil {
		return nil, err
	}
	rest, sum, ok := cutSeal(tail)
	if !ok {
		return nil, errChecksum
	}
	rest, size := cutSize(rest)
	end := r.size - int64(len(tail)-len(rest))
	index, err := r.at(end-size, end)
	if err != nil {
		return nil, err
	}
	if len(index) == 0 || adapter.Checksum(0, index) != sum {
		return nil, errChecksum
	}
	return fb.GetRootAsTableIndex(index, 0), nil
}

func (r *tableReader) checkBlocks(from, to int) error {
	start := r.bounds[from]
	blocks, err := r.at(int64(start), int64(r.bounds[to]))
	if err != nil {
		return err
	}
	for i := from; i < to; i++ {
		block, err := decompress(r.compression, blocks[r.bounds[i]-start:r.bounds[i+1]-start])
		entries, sum, ok := cutSeal(block)
		if err != nil || !ok || adapter.Checksum(0, entries) != sum {
			return errChecksum
		}
	}
	return nil
}

func decompress(compression options.CompressionType, block []byte) ([]byte, error) {
	switch compression {
	case options.Snappy:
		return snappy.Decode(nil, block)
	case options.ZSTD:
		return y.ZSTDDecompress(nil, block)
	default:
		return block, nil
	}
}

// cutSeal returns what precedes the seal that ends b, and the checksum in it.
func cutSeal(b []byte) (rest []byte, sum uint32, ok bool) {
	if len(b) < maxSeal {
		return nil, 0, false
	}
	b, size := cutSize(b)
	if size == 0 || size > maxSeal-4 {
		return b, 0, size == 0 // protobuf leaves out a zero
	}
	const sumField = 2 << 3
	rest, message := b[:len(b)-int(size)], b[len(b)-int(size):]
	value, n := binary.Uvarint(message[1:])
	return rest, uint32(value), message[0] == sumField && n == len(message)-1 && value>>32 == 0
}

func cutSize(b []byte) (rest []byte, size int64) {
	at := len(b) - 4
	return b[:at], int64(binary.BigEndian.Uint32(b[at:]))
}
