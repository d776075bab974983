package pebblekv_test

import (
	"testing"

	"github.com/tarn-go/tarn/storage"
	"github.com/tarn-go/tarn/storage/pebblekv"
	"github.com/tarn-go/tarn/storage/storagetest"
)

func TestContract(t *testing.T) {
	storagetest.Run(t, func(dir string) (storage.KV, error) { return pebblekv.Open(dir) })
}
