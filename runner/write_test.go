package runner_test

import (
	"errors"
	"testing"

	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/rig"
	"github.com/tarn-go/tarn/internal/testing/rig/keeperrig"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner"
	"github.com/tarn-go/tarn/storage"
)

func link(name string, path ...string) storage.Value { return storage.Link(rig.Key(name).At(path)) }

func TestATransactionThatIsRefusedCommitsNothing(t *testing.T) {
	write := func(p *runner.Place) func(*runner.Frame) {
		return func(f *runner.Frame) { f.Write(p, storage.Int(1)) }
	}
	scan := func(prefix string) func(*runner.Frame) {
		return func(f *runner.Frame) {
			f.Scan(record.Under(rig.Key(prefix)), record.Deep, runner.Forward, func(record.Key, storage.Value) bool { return true })
		}
	}
	disk := memkv.NewDisk()
	newBench(keeperrig.Exclusive(t, disk))
	disk = disk.Clone()
	rig.Damage(t, disk, rig.Key("damaged").Own(record.TypeDocument))
	b := newBench(keeperrig.Exclusive(t, disk))
	b.compute("result", nil)
	rig.Must(t, b.Registry.AddFamily(&registry.Family{Prefix: rig.Key("own/"), Domain: rig.Key("own/")}))
	rig.Must(t, b.update(func(f *runner.Frame) {
		f.Write(place("loop"), link("loop"))
		f.Write(place("spiral"), link("spiral", "a", "b"))
		f.Write(place("inward"), link("$lanes:"))
	}))
	for name, c := range map[string]struct {
		fn   func(*runner.Frame)
		want error
	}{
		"a result":                    {write(place("result")), fault.ErrDerived},
		"the engine's own":            {write(place("$lanes:")), fault.ErrNotFound},
		"a link to the engine's own":  {write(place("inward", "a")), fault.ErrNotFound},
		"a long address":              {write(place(rig.TooLong)), storage.ErrTooLarge},
		"a long path":                 {write(place("y", make([]string, storage.MaxDepth+1)...)), storage.ErrTooLarge},
		"a loop of links":             {write(place("loop", "a")), storage.ErrLinkLoop},
		"links that lead ever deeper": {write(place("spiral", "a")), storage.ErrLinkLoop},
		"part of a damaged document":  {write(place("damaged", "a")), storage.ErrCorrupt},
		"labelling a damaged one":     {func(f *runner.Frame) { f.Relabel(place("damaged"), label.Of("pii"), nil) }, storage.ErrCorrupt},
		"a piece that fails to build": {write(place("p/1:y")), rig.ErrBoom},
		"a scan in that piece":        {scan("p/1:c/"), rig.ErrBoom},
		"a scan of the engine's own":  {scan("$pieces:p/"), fault.ErrNotFound},
		"a scan of a long name":       {scan(rig.TooLong + "/"), storage.ErrTooLarge},
		"a read of a long path": {func(f *runner.Frame) {
			_, err := f.Read(place("y", make([]string, storage.MaxDepth+1)...), record.Deep, false)
			f.Must(err)
		}, storage.ErrTooLarge},
		"a collection derived from itself": {func(f *runner.Frame) { f.Domain(rig.Key("own/")) }, storage.ErrLinkLoop},
		"Again":                            {(*runner.Frame).Again, errors.ErrUnsupported},
		"OnCleanup":                        {func(f *runner.Frame) { f.OnCleanup(func() {}) }, errors.ErrUnsupported},
	} {
		t.Run(name, func(t *testing.T) {
			rig.ExpectError(t, b.update(func(f *runner.Frame) { write(place("x"))(f); c.fn(f) }), c.want)
			rig.Equal(t, "x", b.Value("x"), "absent")
		})
	}
	rig.Must(t, b.update(write(place("damaged"))))
	rig.Equal(t, "a damaged document that is written whole", b.Value("damaged"), "1")
}

func TestARunWritesOnlyWhereItHasSaidThatItWould(t *testing.T) {
	for target, want := range map[string]error{
		"out/1": nil, "x": fault.ErrUndeclaredWrite, "n": fault.ErrUndeclaredWrite, "out/node": fault.ErrDerived, "kept/1": fault.ErrDerived,
	} {
		b := newBench(keeperrig.None(t))
		b.compute("out/node", nil)
		maintainer := b.compute("maintainer", func(*runner.Frame) int64 { return 0 })
		maintainer.Options.Envelopes = []registry.Envelope{{Key: rig.Key("kept"), Sole: true}}
		b.Graph.AddEnvelopes(maintainer)
		n := b.compute("n", func(f *runner.Frame) int64 { f.Write(place(target), storage.Int(1)); return 0 })
		var err error
		if b.Run(n); n.Failure() != nil {
			err = n.Failure().Err
		}
		rig.ExpectError(t, err, want)
	}
}

func TestAWriteFollowsTheLinksOnItsWayAndReplacesOneAtItsEnd(t *testing.T) {
	b := newBench(keeperrig.None(t))
	rig.Must(t, b.update(func(f *runner.Frame) {
		f.Write(place("alias"), link("doc", "in"))
		f.Write(place("alias", "a"), storage.Int(1))
		f.Write(place("alias"), storage.Int(2))
	}))
	rig.Equal(t, "the values", b.Value("doc")+" "+b.Value("alias"), rig.JSON(t, `{"in":{"a":1}}`).String()+" 2")
}

func TestAWriteDoesNotBuildOnTheResultOfANodeThatIsGone(t *testing.T) {
	b := newBench(keeperrig.None(t))
	d := b.Site("left").Doc
	b.Replica.Publish(d, rig.JSON(t, `{"old":1}`), nil, &d.Key, 0, false)
	rig.ExpectError(t, b.update(func(f *runner.Frame) { get(f, "left") }), fault.ErrRemoved)
	rig.Must(t, b.update(func(f *runner.Frame) { f.Write(place("left", "new"), storage.Int(2)) }))
	rig.Equal(t, "the value", b.Value("left"), rig.JSON(t, `{"new":2}`).String())
	rig.Equal(t, "its writer", d.Writer, nil)
}
