package badgerkv_test

import (
	"testing"

	"github.com/tarn-go/tarn/storage"
	"github.com/tarn-go/tarn/storage/badgerkv"
	"github.com/tarn-go/tarn/storage/storagetest"
)

func TestContract(t *testing.T) {
	storagetest.Run(t, func(dir string) (storage.KV, error) { return badgerkv.Open(dir) })
}
