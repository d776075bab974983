package crashtest

import (
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
)

// Eviction stores a node in mid-run, with only the reads that it has made so far.
func TestNodeStoredInMidRunLeavesNoIndexEntryBehind(t *testing.T) {
	disk := memkv.NewDisk()
	open := eachBatch(disk, func() {
		if err := verify(t.Context(), disk.Clone().Open); err != nil {
			t.Error(err)
		}
	})
	for version := 1; version <= 2; version++ {
		must(t, life{Build: build{Engine: version}, Cramped: true}.run(open, func(db *tarn.Engine) error {
			input := tarn.Compute(db, "input", func(*tarn.Tx) (int, error) { return 0, nil })
			_, err := tarn.Compute(db, "parent", func(tx *tarn.Tx) (int, error) {
				return tarn.Compute(tx, "child", func(tx *tarn.Tx) (int, error) { return input.Get(tx), nil }).Get(tx), nil
			}).Load(t.Context())
			return err
		}))
	}
}
