package boltkv

// These compare what this package reads from a file with what bbolt says it
// wrote. When one fails after an upgrade, bbolt's layout has changed.

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/tarn-go/tarn/internal/testing/slow"
	"github.com/tarn-go/tarn/storage"
)

// viewBoth calls compare with bbolt's view of a store, and this package's.
func viewBoth(t *testing.T, path string, compare func(tx *bolt.Tx, parsed *tree)) {
	file, err := os.ReadFile(path)
	must(t, err)
	must(t, openRaw(t, path).View(func(tx *bolt.Tx) error {
		compare(tx, treeIn(t, file))
		return nil
	}))
}

func TestBboltStillLaysOutItsMetaSo(t *testing.T) {
	viewBoth(t, sample(t), func(tx *bolt.Tx, parsed *tree) {
		list, err := tx.Page(int(parsed.freelist))
		must(t, err)
		want := meta{
			pageSize: testPageSize, root: uint64(tx.Cursor().Bucket().Root()), freelist: parsed.freelist,
			pages: uint64(tx.Size() / testPageSize), txid: uint64(tx.ID()),
		}
		if parsed.meta != want || list.Type != "freelist" {
			t.Errorf("parsed %+v, with a %s for its freelist; want %+v", parsed.meta, list.Type, want)
		}
		for id := range uint64(2) {
			rest := bytes.Clone(parsed.page(id)[metaSize:])
			if id == parsed.txid%2 {
				clear(rest[sealOffset-metaSize:][:sealSize])
			}
			if len(bytes.Trim(rest, "\x00")) > 0 {
				t.Errorf("meta page %d has more than a meta and the last seal", id)
			}
		}
	})
}

func TestBboltStillLaysOutItsPagesSo(t *testing.T) {
	path := sampleOf(t, deepKeys)
	kv := mustOpen(t, path)
	must(t, kv.Apply([]storage.Write{{Key: []byte("overflows"), Value: make([]byte, 3*testPageSize)}}))
	must(t, kv.Close())
	viewBoth(t, path, func(tx *bolt.Tx, parsed *tree) {
		cursor := tx.Cursor()
		key, stored := cursor.First()
		var compare func(id uint64)
		compare = func(id uint64) {
			p := parsed.page(id)
			info, err := tx.Page(int(id))
			must(t, err)
			kind := map[uint16]string{branchKind: "branch", leafKind: "leaf"}[p.kind()]
			if kind != info.Type || p.count() != info.Count || int(p.pages()) != info.OverflowCount+1 || !p.sound(testPageSize) {
				t.Fatalf("page %d parses as a %s of %d entries in %d pages; want %+v", id, kind, p.count(), p.pages(), info)
			}
			for i := range p.count() {
				_, value, end := p.extent(i)
				if !bytes.Equal(p.key(i), key) || kind == "leaf" && !bytes.Equal(p[value:end], stored) {
					t.Fatalf("element %d of page %d parses as %q = %q; want %q", i, id, p.key(i), p[value:end], key)
				}
				if kind == "branch" {
					compare(p.child(i))
				} else {
					key, stored = cursor.Next()
				}
			}
		}
		compare(parsed.root)
		if depth := cursor.Bucket().Stats().Depth; key != nil || parsed.depth+1 != depth {
			t.Errorf("parsed %d of %d levels, and missed %q", parsed.depth+1, depth, key)
		}
	})
}

func TestBboltStillLaysOutItsFreelistSo(t *testing.T) {
	// In full, the count of the second does not fit the page's header.
	for _, pages := range []int{3, slow.Sized(300, 0x10000)} {
		path := filepath.Join(t.TempDir(), "store")
		kv := mustOpen(t, path)
		must(t, kv.Apply([]storage.Write{{Key: []byte("a"), Value: make([]byte, pages*testPageSize)}}))
		must(t, kv.Apply([]storage.Write{{Key: []byte("a"), Delete: true}}))
		must(t, kv.Close())
		viewBoth(t, path, func(tx *bolt.Tx, parsed *tree) {
			var got, want []uint64
			for id := range parsed.pages {
				info, err := tx.Page(int(id))
				must(t, err)
				if info.Type == "free" {
					want = append(want, id)
				}
				if parsed.free.has(id) {
					got = append(got, id)
				}
			}
			if !slices.Equal(got, want) || len(got) < pages {
				t.Errorf("parsed %d free pages, where bbolt has %d; want at least %d", len(got), len(want), pages)
			}
		})
	}
}
