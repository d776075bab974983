package memkv_test

import (
	"testing"
	"testing/synctest"

	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/storage"
	"github.com/tarn-go/tarn/storage/storagetest"
)

func TestContract(t *testing.T) {
	disks := map[string]*memkv.Disk{}
	storagetest.Run(t, func(dir string) (storage.KV, error) {
		if disks[dir] == nil {
			disks[dir] = memkv.NewDisk()
		}
		return disks[dir].Open()
	})
}

func put(t *testing.T, d *memkv.Disk, keys ...string) storage.KV {
	t.Helper()
	kv, err := d.Open()
	if err != nil {
		t.Fatal(err)
	}
	for _, key := range keys {
		if err := kv.Apply([]storage.Write{{Key: []byte(key)}, {Key: []byte("~"), Delete: true}}); err != nil {
			t.Fatal(err)
		}
	}
	return kv
}

func TestCloneIsAnIndependentUnlockedImage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := memkv.NewDisk()
		kv := put(t, d, "a")
		image := d.Clone()
		if err := kv.Apply([]storage.Write{{Key: []byte("a"), Delete: true}}); err != nil {
			t.Fatal(err)
		}
		put(t, image, "b")
		if d.Len() != 0 || image.Len() != 2 {
			t.Errorf("the disk has %d records and its image %d, want 0 and 2", d.Len(), image.Len())
		}
	})
}

func TestCountsTheWork(t *testing.T) {
	d := memkv.NewDisk()
	kv := put(t, d, "a", "b", "c")
	if _, _, err := kv.Get([]byte("z")); err != nil {
		t.Fatal(err)
	}
	if err := kv.Scan(nil, []byte("c"), func(_, _ []byte) bool { return true }); err != nil {
		t.Fatal(err)
	}
	if got, want := d.Counts(), (memkv.Counts{Gets: 1, Scans: 1, Scanned: 2, Applies: 3, Written: 6}); got != want {
		t.Errorf("Counts() = %+v, want %+v", got, want)
	}
}
