package badgerkv

import (
	"fmt"
	"testing"

	"github.com/tarn-go/tarn/storage"
)

// stage writes all of a batch that takes several transactions, but does not commit it.
func stage(t *testing.T, s *store) *batch {
	b := &batch{store: s}
	must(t, b.add(storage.Write{Key: dataKey([]byte("deleted")), Delete: true}))
	must(t, b.add(storage.Write{Key: dataKey([]byte("replaced")), Value: []byte("new")}))
	for i := range 500 {
		must(t, b.add(storage.Write{Key: dataKey(fmt.Appendf(nil, "z%d", i)), Value: large[:1000]}))
	}
	must(t, b.commitPart())
	if !b.staged {
		t.Fatal("the batch fitted one transaction")
	}
	return b
}

func TestUnfinishedBatchLeavesNoTrace(t *testing.T) {
	dir := t.TempDir()
	s := mustOpen(t, dir)
	must(t, s.Apply([]storage.Write{put("deleted", large), put("replaced", []byte("old"))}))
	want := map[string]string{"deleted": string(large), "replaced": "old"}
	stage(t, s)
	wantContents(t, s, want)
	image := crashed(t, dir)
	must(t, s.Close())

	for _, dir := range []string{image, dir} { // the parts are in a log, and in a table
		s, err := open(dir, small().WithReadOnly(true))
		must(t, err)
		wantContents(t, s, want)
		must(t, s.Close())
		for range 2 {
			s = mustOpen(t, dir)
			wantContents(t, s, want)
			must(t, s.Compact())
			wantContents(t, s, want)
			must(t, s.Close())
		}
	}
}

func TestStagedBatchSurvivesOnceFinished(t *testing.T) {
	dir := t.TempDir()
	s := mustOpen(t, dir)
	must(t, stage(t, s).finish())
	image := crashed(t, dir)
	must(t, s.Close())

	s = mustOpen(t, image)
	defer func() { must(t, s.Close()) }()
	for _, key := range []string{"replaced", "z499"} {
		if _, found, err := s.Get([]byte(key)); !found || err != nil {
			t.Errorf("Get(%q) = %t, %v", key, found, err)
		}
	}
}
