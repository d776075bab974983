package crdt

import (
	"fmt"
	"testing"

	"go.uber.org/goleak"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/mirror"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var trusted = mirror.Grant{Read: mirror.Keys{"*"}, Write: mirror.Keys{"*"}}

// A device is a store with one cell of each kind, and a result derived from them.
type device struct {
	*Replica
	t    *testing.T
	disk *memkv.Disk

	title   Register[string]
	color   MultiValue[string]
	likes   Counter
	summary tarn.Computed[string]

	ran, reported tarntest.Log
}

func newDevice(t *testing.T) *device {
	d := &device{t: t, disk: memkv.NewDisk()}
	d.restart()
	t.Cleanup(func() { tarntest.Must(t, d.db.Close()) })
	return d
}

func (d *device) restart() {
	if d.Replica != nil {
		tarntest.Must(d.t, d.db.Close())
	}
	kv, err := d.disk.Open()
	tarntest.Must(d.t, err)
	db, err := tarn.OpenKV(kv, tarn.WithErrorHandler(func(err error) { d.reported.Add(err) }))
	tarntest.Must(d.t, err)
	d.Replica, err = Open(d.t.Context(), db, "notes")
	tarntest.Must(d.t, err)
	d.title, d.color, d.likes = NewRegister[string](d.Replica, "title"), NewMultiValue[string](d.Replica, "color"), NewCounter(d.Replica, "likes")
	d.summary = tarn.Compute(db, "summary", func(tx *tarn.Tx) (string, error) {
		d.ran.Add("summary")
		return fmt.Sprintf("%s %v %d", d.title.Get(tx), d.color.Get(tx), d.likes.Get(tx)), nil
	})
}

func (d *device) edit(title, color string, likes int64) {
	tarntest.Update(d.t, d.db, func(tx *tarn.Tx) {
		if title != "" {
			d.title.Set(tx, title)
		}
		if color != "" {
			d.color.Set(tx, color)
		}
		if likes != 0 {
			d.likes.Add(tx, likes)
		}
	})
}

// export returns the device's state as it comes off the wire.
func (d *device) export(g mirror.Grant) *mirror.CrdtSync {
	state, err := d.State(d.t.Context(), g)
	tarntest.Must(d.t, err)
	frame, err := mirror.Encode(state)
	tarntest.Must(d.t, err)
	m, err := mirror.Decode(frame)
	tarntest.Must(d.t, err)
	return m.(*mirror.CrdtSync)
}

func (d *device) merge(g mirror.Grant, frame *mirror.CrdtSync) int {
	d.t.Helper()
	news, err := d.Merge(d.t.Context(), g, frame)
	tarntest.Must(d.t, err)
	return news
}

func meet(a, b *device) {
	fromA, fromB := a.export(trusted), b.export(trusted)
	a.merge(trusted, fromB)
	b.merge(trusted, fromA)
}

func expectAll(t *testing.T, want string, devices ...*device) {
	t.Helper()
	for _, d := range devices {
		tarntest.Expect(t, d.summary, want)
	}
}
