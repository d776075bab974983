package storagetest

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/tarn-go/tarn/storage"
)

// seedVariable names the environment variable that varies the model test.
const seedVariable = "STORAGETEST_SEED"

func matchesAMap(s *subject) {
	seed, _ := strconv.ParseUint(os.Getenv(seedVariable), 10, 64)
	s.Logf("%s=%d", seedVariable, seed)
	r := rand.New(rand.NewPCG(seed, 0))
	for range 500 {
		switch n := r.IntN(100); {
		case n < 1:
			s.checkAcrossReopen()
		case n < 2:
			s.compact()
		case n < 6:
			s.apply(removeRange(s.model, randomKey(r), randomKey(r))...)
		case n < 40:
			s.apply(randomBatch(r)...)
		case n < 60:
			s.checkScan([]byte(randomKey(r)), []byte(randomKey(r)))
		default:
			s.checkGet(randomKey(r))
		}
	}
	s.checkAcrossReopen()
	s.apply(removeRange(s.model, "", "z")...)
	s.checkAcrossReopen()
}

// Some keys are long, so that a tree of few entries is still deep.
func randomKey(r *rand.Rand) string {
	n := r.IntN(2000)
	return strconv.Itoa(n) + strings.Repeat("-", n%4*100)
}

func randomBatch(r *rand.Rand) []storage.Write {
	writes := map[string]storage.Write{}
	for range 1 + r.IntN(1<<r.IntN(9)) {
		key := randomKey(r)
		writes[key] = storage.Write{Key: []byte(key), Value: bytes.Repeat([]byte{byte(r.Uint32())}, r.IntN(1<<r.IntN(14)))}
		if r.IntN(4) == 0 {
			writes[key] = remove(key)
		}
	}
	return slices.Collect(maps.Values(writes))
}

func removeRange(model map[string][]byte, from, to string) []storage.Write {
	var writes []storage.Write
	for key := range model {
		if from <= key && key < to {
			writes = append(writes, remove(key))
		}
	}
	return writes
}
