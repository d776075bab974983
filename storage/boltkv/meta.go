package boltkv

import (
	"bytes"
	"encoding/binary"
	"hash/fnv"
	"io"
	"sort"

	"github.com/tarn-go/tarn/internal/data/adapter"
)

// A meta describes one commit. Pages 0 and 1 hold the last two:
//
//	header:16 magic:4 version:4 pageSize:4 flags:4 root:8 sequence:8
//	freelist:8 pages:8 txid:8 checksum:8
type meta struct {
	pageSize, root, freelist, pages, txid uint64
}

const (
	metaSize    = 80
	boltMagic   = 0xED0CDAED
	boltVersion = 2
)

func parseMeta(p page) (m meta, ok bool) {
	sum := fnv.New64a()
	sum.Write(p[headerSize:72])
	m = meta{pageSize: p.u32(24), root: p.u64(32), freelist: p.u64(48), pages: p.u64(56), txid: p.u64(64)}
	return m, p.u32(16) == boltMagic && p.u32(20) == boltVersion && p.u64(72) == sum.Sum64() &&
		m.pageSize >= sealOffset+sealSize
}

// checkFile checks what bbolt reads on opening, and takes on trust.
//
// Both metas must be whole. bbolt would fall back on the older one and lose a
// commit in silence, and since a meta fits in a sector no crash tears one.
func checkFile(f io.ReaderAt, size int64, forWriting bool) (newest meta, err error) {
	for i := range uint64(2) {
		p, err := readAt(f, size, i*newest.pageSize, metaSize)
		if err != nil {
			return meta{}, err
		}
		m, ok := parseMeta(p)
		if !ok {
			return meta{}, adapter.Corrupt("not a bbolt file, or meta page %d is damaged", i)
		}
		if m.txid >= newest.txid {
			newest = m
		}
	}
	switch {
	case newest.pages > uint64(size)/newest.pageSize:
		err = adapter.Corrupt("the file has %d of its %d bytes", size, newest.pages*newest.pageSize)
	case newest.freelist >= newest.pages:
		err = adapter.Corrupt("another program's bbolt database")
	case forWriting:
		err = checkFreelist(f, size, newest)
	}
	return newest, err
}

// checkFreelist matters to a writer: a live page that is listed as free would
// be overwritten.
func checkFreelist(f io.ReaderAt, size int64, m meta) error {
	p, err := readAt(f, size, m.freelist*m.pageSize, headerSize)
	if err != nil {
		return err
	}
	if p, err = readAt(f, size, m.freelist*m.pageSize, min(p.pages(), m.pages*8/m.pageSize+2)*m.pageSize); err != nil {
		return err
	}
	found, err := readAt(f, size, m.sealAt(), sealSize)
	if err != nil {
		return err
	}
	free, ok := parseFreelist(p)
	ok = ok && p.id() == m.freelist && p.pages()*m.pageSize == uint64(len(p)) && free.ascendsBelow(m.pages)
	if !ok || bytes.HasPrefix(found, []byte(sealMark)) && !bytes.Equal(found, sealOf(p)) {
		return adapter.Corrupt("the list of free pages is damaged")
	}
	return nil
}

func readAt(f io.ReaderAt, size int64, offset, n uint64) (page, error) {
	if offset+n > uint64(size) {
		return nil, adapter.Corrupt("not a bbolt file, or cut short at %d bytes", size)
	}
	p := make(page, n)
	_, err := f.ReadAt(p, int64(offset))
	return p, err
}

// A freelist is the ascending ids, of 8 bytes each, of the unused pages.
type freelist []byte

func parseFreelist(p page) (freelist, bool) {
	n, ids := uint64(p.count()), p[headerSize:]
	if n == 0xFFFF { // the count did not fit the header
		n, ids = ids.u64(0), ids[8:]
	}
	if p.kind() != freelistKind || n > uint64(len(ids)/8) {
		return nil, false
	}
	return freelist(ids[:n*8]), true
}

func (l freelist) has(id uint64) bool {
	i := sort.Search(len(l)/8, func(i int) bool { return page(l).u64(i*8) >= id })
	return i < len(l)/8 && page(l).u64(i*8) == id
}

func (l freelist) ascendsBelow(limit uint64) bool {
	previous := uint64(1) // the metas are never free
	for at := 0; at < len(l); at += 8 {
		id := page(l).u64(at)
		if id <= previous {
			return false
		}
		previous = id
	}
	return previous < limit
}

// The freelist has no checksum, so Close leaves one, the seal, in the unused
// part of the newest meta page. bbolt wipes it when it next writes that page.
const (
	sealMark   = "tarn"
	sealOffset = 512
	sealSize   = 8
)

func (m meta) sealAt() uint64 { return m.txid%2*m.pageSize + sealOffset }

func sealOf(list page) []byte {
	return binary.LittleEndian.AppendUint32([]byte(sealMark), adapter.Checksum(0, list))
}

// seal does not sync: a store without a seal is only checked less closely.
func seal(f io.WriterAt, t *tree) error {
	_, err := f.WriteAt(sealOf(t.page(t.freelist)), int64(t.sealAt()))
	return err
}
