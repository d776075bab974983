package boltkv_test

import (
	"path/filepath"
	"testing"

	"github.com/tarn-go/tarn/storage"
	"github.com/tarn-go/tarn/storage/boltkv"
	"github.com/tarn-go/tarn/storage/storagetest"
)

func TestContract(t *testing.T) {
	storagetest.Run(t, func(dir string) (storage.KV, error) {
		return boltkv.Open(filepath.Join(dir, "store"))
	})
}
