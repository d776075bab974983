package main

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
)

func TestSetTellsAFamilyFromACollection(t *testing.T) {
	store := filepath.Join(t.TempDir(), "store")
	db, err := tarn.Open(store)
	tarntest.Must(t, err)
	lengths := tarn.NewFamily(db, "lengths", func(_ *tarn.Tx, key string) (int, error) { return len(key), nil })
	tarntest.Expect(t, lengths.At("tea"), 3)
	tarntest.Set(t, tarn.NewCell[int](db, "prices/tea"), 1)
	tarntest.Must(t, db.Close())

	for _, c := range [][2]string{
		{"lengths/coffee", "the other members of lengths/* are derived"},
		{"lengths/tea", "lengths/tea is derived"},
		{"prices/coffee", "prices/coffee is now -3"},
		{"weights/coffee", "weights/coffee is now -3"},
	} {
		if got := output(t, "--verbose=false", "set", store, c[0], "-3"); !strings.Contains(got, c[1]) {
			t.Errorf("setting %s prints %q", c[0], got)
		}
	}
	if got := output(t, "export", store, "prices", "--key", "name"); !strings.Contains(got, "only an object can hold its key") {
		t.Errorf("exporting numbers with their keys prints %q", got)
	}
}
