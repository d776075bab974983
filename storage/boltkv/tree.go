package boltkv

// bbolt has no checksums on its tree. Given a flipped bit it loses keys,
// follows a pointer to a page from an older commit, or recurses until the
// process dies. Its API shows none of that, so the pages that it is about to
// read or rewrite are checked here first. Each step down checks that
//
//   - the page is sound, which vouches for its sizes, a leaf's keys and a
//     branch's order;
//   - it is not free, so it is not an old copy of the right page;
//   - its first key is the one its parent has for it, which vouches for the
//     pointer and for the parent's key;
//   - it is a leaf exactly at the tree's depth, so no level was skipped.
//
// A key is missing only if it falls between two entries that passed, which
// may take a step into the next leaf.
//
// The entries are in bbolt's root bucket: its pointer is under the meta's
// checksum, while a named bucket's is under none.

import (
	"bytes"
	"errors"
	"unsafe"

	bolt "go.etcd.io/bbolt"

	"github.com/tarn-go/tarn/internal/data/adapter"
	"github.com/tarn-go/tarn/storage"
)

const maxDepth = 64

// A tree is the file as of one commit. It is valid while its transaction is open.
type tree struct {
	meta
	file  []byte
	free  freelist
	depth int // levels of branches
}

var errOvertaken = errors.New("boltkv: a later commit has reused the meta page")

func treeOf(tx *bolt.Tx) (*tree, error) {
	info, txid := tx.DB().Info(), uint64(tx.ID())
	file := unsafe.Slice(*(**byte)(unsafe.Pointer(&info.Data)), tx.Size())

	// The copy cannot change between its checksum and its use.
	copied := [metaSize]byte(file[int(txid%2)*info.PageSize:])
	m, ok := parseMeta(copied[:])
	if !ok || m.txid != txid {
		return nil, errOvertaken
	}
	return newTree(m, file), nil
}

func newTree(m meta, file []byte) *tree {
	t := &tree{meta: m, file: file}
	if p := t.page(t.freelist); p != nil {
		t.free, _ = parseFreelist(p) // a reader can do without it
	}
	for p := t.page(t.root); p != nil && p.kind() == branchKind && t.depth < maxDepth; p = t.page(p.child(0)) {
		t.depth++
	}
	return t
}

// page returns the page with the given id, or nil if there is none.
func (t *tree) page(id uint64) page {
	if id >= t.pages {
		return nil
	}
	p := page(t.file[id*t.pageSize:])
	if p.id() != id || p.pages() > t.pages-id {
		return nil
	}
	return p[:p.pages()*t.pageSize]
}

// node returns a checked page. Only the root, at level 0, has no firstKey.
func (t *tree) node(id uint64, level int, firstKey []byte) (page, error) {
	p := t.page(id)
	if p == nil || !p.sound(t.pageSize) || t.free.has(id) || (p.kind() == leafKind) != (level == t.depth) ||
		level > 0 && (p.count() == 0 || !bytes.Equal(p.key(0), firstKey)) {
		return nil, adapter.Corrupt("page %d is damaged, or is another program's", id)
	}
	return p, nil
}

// leaves checks the leaves in order, from the one in which from belongs, and
// hands on the last key of each. It stops when passed returns false.
func (t *tree) leaves(from []byte, passed func(last []byte) bool) error {
	root, err := t.node(t.root, 0, nil)
	if err == nil && root.count() > 0 {
		_, err = t.leavesUnder(root, 0, from, passed)
	}
	return err
}

func (t *tree) leavesUnder(p page, level int, from []byte, passed func(last []byte) bool) (more bool, err error) {
	if p.kind() == leafKind {
		return passed(p.key(p.count() - 1)), nil
	}
	for i := p.route(from); i < p.count(); i++ {
		child, err := t.node(p.child(i), level+1, p.key(i))
		if err != nil {
			return false, err
		}
		if more, err := t.leavesUnder(child, level+1, from, passed); !more {
			return false, err
		}
	}
	return true, nil
}

// checkPaths checks the pages that bbolt will rewrite for a batch. Rewriting a
// damaged page would make it look sound.
func (t *tree) checkPaths(writes []storage.Write) error {
	root, err := t.node(t.root, 0, nil)
	if err != nil {
		return err
	}
	return t.checkUnder(root, 0, writes)
}

func (t *tree) checkUnder(p page, level int, writes []storage.Write) error {
	if p.kind() == leafKind {
		return nil
	}
	for len(writes) > 0 {
		i := p.route(writes[0].Key)
		n, shrinks := 0, false
		for ; n < len(writes) && (i+1 == p.count() || bytes.Compare(writes[n].Key, p.key(i+1)) < 0); n++ {
			shrinks = shrinks || writes[n].Delete
		}
		child, err := t.node(p.child(i), level+1, p.key(i))
		if err != nil {
			return err
		}
		if err := t.checkUnder(child, level+1, writes[:n]); err != nil {
			return err
		}
		// A page that shrinks may merge with either neighbour, and a key past
		// its last belongs to it only if the next one starts where p says.
		if shrinks || bytes.Compare(writes[n-1].Key, child.key(child.count()-1)) > 0 {
			if err := t.checkNeighbours(p, level, i); err != nil {
				return err
			}
		}
		writes = writes[n:]
	}
	return nil
}

func (t *tree) checkNeighbours(p page, level, i int) error {
	for _, j := range [...]int{i - 1, i + 1} {
		if j < 0 || j == p.count() {
			continue
		}
		if _, err := t.node(p.child(j), level+1, p.key(j)); err != nil {
			return err
		}
	}
	return nil
}
