package crashtest

import (
	"bytes"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/storage"
)

func TestTheFirstWriteToAStoreOfFormat1RaisesItsFormat(t *testing.T) {
	t.Parallel()
	disk, first := memkv.NewDisk(), record.Seal([]byte(record.FormatKey), []byte("tarn 1"))
	kv, err := disk.Open()
	must(t, err)
	must(t, kv.Apply([]storage.Write{first, record.EncodeDocument(record.NewKey("", "", "x"), record.Document{Value: storage.Int(1)})}))
	must(t, kv.Close())
	formatOf := func(disk *memkv.Disk) []byte {
		kv, err := disk.Clone().Open()
		must(t, err)
		format, _, err := kv.Get(first.Key)
		must(t, err)
		return format
	}

	db, frames := openFilmed(t, disk)
	x := tarn.NewCell[int](db, "x")
	if tt.Expect(t, x, 1); !bytes.Equal(formatOf(disk), first.Value) {
		t.Error("reading has changed the format")
	}
	tt.Set(t, x, 2)
	if got := formatOf((*frames)[0]); !bytes.Equal(got, record.Format().Value) || bytes.Equal(got, first.Value) {
		t.Errorf("after the first batch, the format is %q", got)
	}
}
