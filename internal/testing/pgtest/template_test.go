package pgtest

import (
	"os"
	"path/filepath"
	"sync"
	"testing"
)

func TestOfTemplatesSavedAtOnceOneIsKeptWhole(t *testing.T) {
	cache := t.TempDir()
	template := filepath.Join(cache, "template")
	var saves sync.WaitGroup
	for _, content := range []string{"a", "b", "c", "d"} {
		data := t.TempDir()
		for _, name := range []string{"first", "last"} {
			if err := os.WriteFile(filepath.Join(data, name), []byte(content), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		saves.Go(func() { _ = saveTemplate(template, data) })
	}
	saves.Wait()
	first, _ := os.ReadFile(filepath.Join(template, "first"))
	last, err := os.ReadFile(filepath.Join(template, "last"))
	if err != nil || string(first) != string(last) {
		t.Errorf("the template holds %q and %q, %v", first, last, err)
	}
	if left, err := os.ReadDir(cache); err != nil || len(left) != 1 {
		t.Errorf("the cache holds %v, %v; want only the template", left, err)
	}
}
