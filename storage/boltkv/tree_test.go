package boltkv

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/fnv"
	"os"
	"testing"

	"github.com/tarn-go/tarn/storage"
)

func sampleFile(t testing.TB) []byte {
	file, err := os.ReadFile(sample(t))
	must(t, err)
	m, _ := parseMeta(file[testPageSize:])
	return file[:m.pages*m.pageSize]
}

// readFile does to the bytes of a file what Open, Scan and Apply do before
// bbolt is involved.
func readFile(file []byte, writes []storage.Write, visit func(key, value []byte) bool) error {
	m, err := checkFile(bytes.NewReader(file), int64(len(file)), true)
	if err != nil {
		return err
	}
	t := newTree(m, file)
	return errors.Join(t.scan(nil, visit), t.checkPaths(writes))
}

func TestEveryFlippedBitOutsideAValueIsReportedOrHarmless(t *testing.T) {
	file, want := sampleFile(t), entries(sampleKeys, 2)
	step := 1
	if testing.Short() {
		step = 9
	}
	for bit := 0; bit < 8*len(file); bit += step {
		file[bit/8] ^= 1 << (bit % 8)
		n, wrong := 0, false
		err := readFile(file, nil, func(key, value []byte) bool {
			wrong = n == len(want) || !bytes.Equal(key, want[n].Key) ||
				len(value) != 1 || value[0] != want[n].Value[0] && &value[0] != &file[bit/8]
			n++
			return !wrong
		})
		if wrong || err == nil && n != len(want) || err != nil && !errors.Is(err, storage.ErrCorrupt) {
			t.Fatalf("bit %d of byte %d: %d entries, the last wrong: %t; error %v", bit%8, bit/8, n, wrong, err)
		}
		file[bit/8] ^= 1 << (bit % 8)
	}
}

func FuzzFile(f *testing.F) {
	sound, writes := sampleFile(f), entries(sampleKeys+1, 0)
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
		err := readFile(file[:size:size], writes, func(_, _ []byte) bool {
			visits++
			return visits <= size
		})
		if visits > size || err != nil && !errors.Is(err, storage.ErrCorrupt) {
			t.Errorf("%d entries in %d bytes, error %v", visits, size, err)
		}
	})
}
