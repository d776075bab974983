package adapter

import (
	"bytes"
	"encoding/binary"
	"errors"
	"testing"

	"github.com/tarn-go/tarn/storage"
)

func TestWitnessOfANewerFormatIsRefused(t *testing.T) {
	b := append(binary.BigEndian.AppendUint32(nil, witnessFormat+1), make([]byte, 8)...)
	if _, err := decodeWitness("w", binary.BigEndian.AppendUint32(b, Checksum(0, b))); !errors.Is(err, storage.ErrFormat) {
		t.Fatalf("the error is %v, want ErrFormat", err)
	}
}

func FuzzWitness(f *testing.F) {
	f.Add(encodeWitness(7), uint64(7))
	f.Add(encodeWitness(7)[:witnessSize-1], uint64(1<<63))
	f.Fuzz(func(t *testing.T, b []byte, commit uint64) {
		if got, err := decodeWitness("w", encodeWitness(commit)); got != commit || err != nil {
			t.Fatalf("commit %d came back as %d, %v", commit, got, err)
		}
		switch got, err := decodeWitness("w", b); {
		case err == nil && !bytes.HasPrefix(b, encodeWitness(got)):
			t.Fatalf("%x passed for commit %d", b, got)
		case err != nil && !errors.Is(err, storage.ErrCorrupt) && !errors.Is(err, storage.ErrFormat):
			t.Fatal(err)
		}
	})
}
