package boltkv

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"os"
	"path/filepath"
	"slices"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/tarn-go/tarn/internal/testing/slow"
	"github.com/tarn-go/tarn/storage"
)

func sampleFile(t testing.TB, keys int) []byte {
	file, err := os.ReadFile(sampleOf(t, keys))
	must(t, err)
	m, _ := parseMeta(file[testPageSize:])
	return file[:m.pages*m.pageSize]
}

func treeIn(t testing.TB, file []byte) *tree {
	m, err := checkFile(bytes.NewReader(file), int64(len(file)), true)
	must(t, err)
	return newTree(m, file)
}

func withoutSync(o *bolt.Options) { o.NoSync, o.NoGrowSync, o.InitialMmapSize = true, true, 1<<20 }

// readAll returns how many reads gave ErrCorrupt, or an error for an answer
// that is neither that nor right.
func readAll(kv storage.KV, want []storage.Write) (refused int, wrong error) {
	for _, w := range want {
		value, found, err := kv.Get(w.Key)
		if errors.Is(err, storage.ErrCorrupt) {
			refused++
		} else if err != nil || !found || !bytes.Equal(value, w.Value) {
			return 0, errors.Join(fmt.Errorf("Get(%q) = %.20q, %t", w.Key, value, found), err)
		}
	}
	stopped, wrong := scanAll(kv, want)
	if stopped {
		refused++
	}
	return refused, wrong
}

func scanAll(kv storage.KV, want []storage.Write) (refused bool, wrong error) {
	n := 0
	err := kv.Scan(nil, nil, func(key, value []byte) bool {
		if n == len(want) || !bytes.Equal(key, want[n].Key) || !bytes.Equal(value, want[n].Value) {
			wrong = fmt.Errorf("entry %d of the scan is %q = %.20q", n, key, value)
		}
		n++
		return wrong == nil
	})
	switch {
	case errors.Is(err, storage.ErrCorrupt):
		return true, wrong
	case err == nil && wrong == nil && n != len(want):
		return false, fmt.Errorf("the scan gave %d of %d entries", n, len(want))
	}
	return false, errors.Join(wrong, err)
}

// exercise reads a damaged file, and reads it again after each batch. It returns
// whether the damage was reported, or an error if an answer was wrong or a write
// spread the damage.
func exercise(path string, file []byte, want []storage.Write, batches ...[]storage.Write) (reported bool, wrong error) {
	if err := os.WriteFile(path, file, 0o600); err != nil {
		return false, err
	}
	defer func() { _ = os.Remove(path) }() // overwriting it would wait for the disk
	use := func(mode Option, f func(storage.KV) error) error {
		kv, err := Open(path, Native(withoutSync), mode)
		if err == nil {
			err = errors.Join(f(kv), kv.Close())
		}
		if errors.Is(err, storage.ErrCorrupt) {
			reported, err = true, nil
		}
		return err
	}
	refused := 0
	wrong = use(ReadOnly(), func(kv storage.KV) (err error) {
		refused, err = readAll(kv, want)
		return err
	})
	if wrong != nil {
		return false, wrong
	}
	wrong = use(func(*bolt.Options) {}, func(kv storage.KV) error {
		for _, batch := range batches {
			if err := kv.Apply(batch); err != nil {
				return err
			}
			want = applied(want, batch)
			if now, err := readAll(kv, want); err != nil {
				return err
			} else if now > refused {
				return fmt.Errorf("a write took the refused reads from %d to %d", refused, now)
			}
		}
		return nil
	})
	return reported || refused > 0, wrong
}

func applied(entries, batch []storage.Write) []storage.Write {
	byKey := func(a, b storage.Write) int { return bytes.Compare(a.Key, b.Key) }
	entries = slices.Concat(batch, entries)
	slices.SortStableFunc(entries, byKey)
	entries = slices.CompactFunc(entries, func(a, b storage.Write) bool { return byKey(a, b) == 0 })
	return slices.DeleteFunc(entries, func(w storage.Write) bool { return w.Delete })
}

// batchesAt rewrites one key, removes the next few so that their leaf merges,
// and then needs more pages than are free.
func batchesAt(first, keys int) [][]storage.Write {
	all := entries(keys+100, 3)
	removals := slices.Clone(all[first+1 : first+6])
	for i := range removals {
		removals[i].Delete = true
	}
	return [][]storage.Write{all[first : first+1], removals, all[keys+6:]}
}

// flipped returns a sample's entries as they read once a bit of its file is
// flipped: a flip in a value is passed on.
func flipped(sound []storage.Write, file []byte, bit int) []storage.Write {
	before := file[:bit/8]
	for i, w := range sound {
		if len(before) > tagSize && bytes.HasSuffix(before[:len(before)-tagSize], w.Key) && file[bit/8] == w.Value[0] {
			sound = slices.Clone(sound)
			sound[i].Value = []byte{w.Value[0] ^ 1<<(bit%8)}
			break
		}
	}
	return sound
}

// The store stays open, since opening it for each bit would take minutes.
func TestEveryFlippedBitOutsideAValueIsReportedOrHarmless(t *testing.T) {
	path, file, sound := filepath.Join(t.TempDir(), "store"), sampleFile(t, sampleKeys), entries(sampleKeys, 2)
	must(t, os.WriteFile(path, file, 0o600))
	kv, err := Open(path, ReadOnly())
	must(t, err)
	disk, err := os.OpenFile(path, os.O_WRONLY, 0)
	must(t, err)
	defer func() { must(t, errors.Join(disk.Close(), kv.Close())) }()
	flip := func(bit int) {
		file[bit/8] ^= 1 << (bit % 8)
		_, err := disk.WriteAt(file[bit/8:][:1], int64(bit/8))
		must(t, err)
	}
	for bit := 0; bit < 8*len(file); bit += slow.Sized(37, 1) {
		want := flipped(sound, file, bit)
		flip(bit)
		_, err := checkFile(bytes.NewReader(file), int64(len(file)), true)
		if err == nil {
			_, err = scanAll(kv, want)
		}
		if err != nil && !errors.Is(err, storage.ErrCorrupt) {
			t.Fatalf("bit %d of byte %d: %v", bit%8, bit/8, err)
		}
		flip(bit)
	}
}

func TestFlippedBitInAHeaderIsNotHiddenOrSpreadByWrites(t *testing.T) {
	const headerBits = 8 * (headerSize + 4*elementSize)
	path, file := filepath.Join(t.TempDir(), "store"), sampleFile(t, sampleKeys)
	for i := 0; i < len(file)/testPageSize*headerBits; i += slow.Sized(331, 1) {
		bit := i/headerBits*8*testPageSize + i%headerBits
		want := flipped(entries(sampleKeys, 2), file, bit)
		file[bit/8] ^= 1 << (bit % 8)
		if _, wrong := exercise(path, file, want, batchesAt(i%sampleKeys, sampleKeys)...); wrong != nil {
			t.Fatalf("bit %d of byte %d: %v", bit%8, bit/8, wrong)
		}
		file[bit/8] ^= 1 << (bit % 8)
	}
}

// A specimen is a sample to damage, with a path through its middle.
type specimen struct {
	*tree
	root, branch, leaf page // the leaf is the branch's second
}

func (p page) setChild(i int, id uint64) {
	binary.NativeEndian.PutUint64(p[headerSize+i*elementSize+8:], id)
}

// killed wipes the seal, which only Close writes.
func (s specimen) killed() page {
	clear(s.file[s.sealAt():][:sealSize])
	return page(s.free)
}

// Each of these makes bbolt answer wrongly, crash, or overwrite sound entries,
// unless one of this package's checks stands in the way.
var damages = map[string]func(s specimen){
	"leaf loses an entry":        func(s specimen) { s.leaf[10]-- },
	"branch loses a child":       func(s specimen) { s.branch[10]-- },
	"root becomes an empty leaf": func(s specimen) { s.root[8], s.root[10] = leafKind, 0 },
	"entry becomes a bucket":     func(s specimen) { s.leaf[headerSize+elementSize] = 1 },
	"leaf overflows":             func(s specimen) { s.leaf[12]++ },
	"leaf has another id":        func(s specimen) { s.leaf[0] ^= 1 },
	"key changes":                func(s specimen) { s.leaf.key(1)[0] ^= 1 },
	"branch key rises":           func(s specimen) { copy(s.branch.key(1), s.leaf.key(1)) },
	"branch key falls": func(s specimen) {
		before := s.page(s.branch.child(0))
		copy(s.branch.key(1), before.key(before.count()-1))
	},
	"branch keys are out of order": func(s specimen) {
		copy(s.branch.key(s.branch.count()/2), s.page(s.branch.child(s.branch.count()-1)).key(1))
	},
	"pointer skips a level": func(s specimen) { s.root.setChild(0, s.branch.child(0)) },
	"pointer loops":         func(s specimen) { s.root.setChild(0, s.root.id()) },
	"pointer leads to an old copy": func(s specimen) {
		for at := 0; at < len(s.free); at += 8 {
			if old := s.page(page(s.free).u64(at)); old.kind() == leafKind && old.count() > 0 && bytes.Equal(old.key(0), s.leaf.key(0)) {
				s.branch.setChild(1, old.id())
			}
		}
	},
	"newest meta changes":       func(s specimen) { s.file[s.txid%2*s.pageSize+metaSize-1] ^= 1 },
	"free page is listed twice": func(s specimen) { copy(s.killed()[8:16], s.free[24:]) },
	"free page is past the end": func(s specimen) { s.killed()[len(s.free)-6] = 1 },
	"list of free pages has another id": func(s specimen) {
		s.killed()
		binary.NativeEndian.PutUint64(s.page(s.freelist), s.leaf.id())
	},
}

func TestDamageIsReportedAndNoWriteHidesOrSpreadsIt(t *testing.T) {
	sound := sampleFile(t, deepKeys)
	for name, damage := range damages {
		t.Run(name, func(t *testing.T) {
			s := specimen{tree: treeIn(t, bytes.Clone(sound))}
			s.root = s.page(s.tree.root)
			s.branch = s.page(s.root.child(0))
			s.leaf = s.page(s.branch.child(1))
			if s.branch.kind() != branchKind || s.leaf.kind() != leafKind {
				t.Fatal("the sample does not have three levels")
			}
			damage(s)
			path, unreported := filepath.Join(t.TempDir(), "store"), 0
			for first := range deepKeys {
				// Writes beside the damaged leaf, which holds keys 5 to 9, free or merge it.
				if slow.Sized(!slices.Contains([]int{0, 4, 5, 10, 15, 45}, first), false) {
					continue
				}
				reported, wrong := exercise(path, s.file, entries(deepKeys, 2), batchesAt(first, deepKeys)...)
				if wrong != nil {
					t.Fatalf("writing at key %d: %v", first, wrong)
				}
				if !reported {
					unreported++
				}
			}
			if unreported > 0 {
				t.Errorf("the damage went unreported %d times", unreported)
			}
		})
	}
}

// Such a page has no header by which a read could tell that it was overwritten.
func TestPageOfALongValueThatIsListedAsFreeIsNotOverwritten(t *testing.T) {
	path := filepath.Join(t.TempDir(), "store")
	want := append(entries(sampleKeys, 0), storage.Write{Key: []byte("long"), Value: bytes.Repeat([]byte("v"), 3*testPageSize)})
	kv := mustOpen(t, path)
	must(t, errors.Join(kv.Apply(want), kv.Close()))
	file, err := os.ReadFile(path)
	must(t, err)
	parsed := treeIn(t, file)
	root := parsed.page(parsed.root)
	binary.NativeEndian.PutUint64(parsed.free[len(parsed.free)-8:], root.child(root.count()-1)+2)
	if reported, wrong := exercise(path, file, want, entries(1, 0), entries(2, 0)); !reported || wrong != nil {
		t.Errorf("reported: %t; %v", reported, wrong)
	}
}

func FuzzFile(f *testing.F) {
	sound, writes := sampleFile(f, sampleKeys), entries(sampleKeys+1, 0)
	writes[7].Delete = true
	// Patching a file keeps the inputs small. Each patch is offset:2 byte:1.
	f.Add([]byte{}, uint16(0))
	f.Add([]byte{4, 24, 0xFF, 4, 56, 9, 4, 48, 0}, uint16(100))
	f.Fuzz(func(t *testing.T, patches []byte, cut uint16) {
		file := bytes.Clone(sound)
		for ; len(patches) >= 3; patches = patches[3:] {
			file[int(binary.BigEndian.Uint16(patches))%len(file)] = patches[2]
		}
		for _, p := range [][]byte{file, file[testPageSize:]} { // lets the fuzzer past the metas' checksums
			sum := fnv.New64a()
			sum.Write(p[headerSize:72])
			binary.NativeEndian.PutUint64(p[72:], sum.Sum64())
		}
		size, visits := len(file)-int(cut)%len(file), 0
		m, err := checkFile(bytes.NewReader(file), int64(size), true)
		if err == nil {
			tree := newTree(m, file[:size:size])
			err = errors.Join(tree.checkPaths(writes), tree.leaves(nil, func([]byte) bool {
				visits++
				return visits <= size
			}))
		}
		if visits > size || err != nil && !errors.Is(err, storage.ErrCorrupt) {
			t.Errorf("%d leaves in %d bytes, error %v", visits, size, err)
		}
	})
}
