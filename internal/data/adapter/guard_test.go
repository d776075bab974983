package adapter_test

import (
	"errors"
	"io"
	"testing"

	"github.com/tarn-go/tarn/internal/data/adapter"
	"github.com/tarn-go/tarn/storage"
)

// failing is a store that counts its batches and fails them.
type failing struct {
	adapter.Store
	batches int
}

func (f *failing) Apply([]storage.Write) error {
	f.batches++
	return io.ErrShortWrite
}

func TestInvalidBatchIsRefusedWithoutStoppingTheStore(t *testing.T) {
	a, b := storage.Write{Key: []byte("a")}, storage.Write{Key: []byte("b")}
	value := make([]byte, 1<<20)
	var tooMany []storage.Write
	for i := range storage.MaxBatchBytes >> 20 {
		tooMany = append(tooMany, storage.Write{Key: []byte{byte(i >> 8), byte(i)}, Value: value})
	}
	var store failing
	kv := adapter.Guard(&store, false)
	for name, test := range map[string]struct {
		writes   []storage.Write
		tooLarge bool
	}{
		"empty key":  {[]storage.Write{{}}, false},
		"repeated":   {[]storage.Write{a, a}, false},
		"descending": {[]storage.Write{b, a}, false},
		"long key":   {[]storage.Write{{Key: value[:8<<10+1]}}, true},
		"large":      {tooMany, true},
	} {
		if err := kv.Apply(test.writes); err == nil || errors.Is(err, storage.ErrTooLarge) != test.tooLarge || store.batches > 0 {
			t.Errorf("%s: %v, and %d batches reached the store", name, err, store.batches)
		}
	}
	if _ = kv.Apply([]storage.Write{a, b}); store.batches != 1 {
		t.Error("a valid batch did not reach the store")
	}
}

func TestNothingIsWrittenAfterAFailedApply(t *testing.T) {
	var store failing
	kv, writes := adapter.Guard(&store, false), []storage.Write{{Key: []byte("a")}}
	for _, err := range []error{kv.Apply(writes), kv.Apply(writes), kv.Compact()} {
		if !errors.Is(err, io.ErrShortWrite) || store.batches != 1 {
			t.Errorf("%v after %d batches, want the failure of the first", err, store.batches)
		}
	}
}
