package pebblekv_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/tarn-go/tarn/storage"
	"github.com/tarn-go/tarn/storage/pebblekv"
)

func openOn(fs vfs.FS) (storage.KV, error) {
	return pebblekv.Open("/new/store", pebblekv.Native(func(o *pebble.Options) { o.FS, o.MemTableSize = fs, 64<<10 }))
}

const roundKeys = 8

// applyRound sets every key to the round. A few rounds fill a memtable.
func applyRound(kv storage.KV, round int) error {
	writes := make([]storage.Write, roundKeys)
	for i := range writes {
		writes[i] = storage.Write{Key: []byte{'a' + byte(i)}, Value: fmt.Appendf(nil, "%-2000d", round)}
	}
	return kv.Apply(writes)
}

// live creates a store, writes, compacts, reopens and writes again, until
// something fails. It counts the rounds acknowledged.
func live(fs vfs.FS, acknowledged *atomic.Int64) error {
	for range 2 {
		kv, err := openOn(fs)
		if err != nil {
			return err
		}
		for i := 0; i < 5 && err == nil; i++ {
			if err = applyRound(kv, int(acknowledged.Load())+1); err == nil {
				acknowledged.Add(1)
			}
		}
		if err == nil {
			err = kv.(storage.Compacter).Compact()
		}
		if err := errors.Join(err, kv.Close()); err != nil {
			return err
		}
	}
	return nil
}

// recovered returns the round that the store is at, and checks that it is
// whole and takes another.
func recovered(fs vfs.FS) (round int64, err error) {
	kv, err := openOn(fs)
	if err != nil {
		return 0, err
	}
	rounds := map[string]int{}
	err = kv.Scan(nil, nil, func(_, value []byte) bool {
		rounds[strings.TrimSpace(string(value))]++
		return true
	})
	for text, n := range rounds {
		if round, _ = strconv.ParseInt(text, 10, 64); n != roundKeys || len(rounds) > 1 {
			err = fmt.Errorf("part of a batch: %v", rounds)
		}
	}
	return round, errors.Join(err, applyRound(kv, 0), kv.Close())
}

func TestPowerLossAtAnyWriteKeepsWhatWasAcknowledged(t *testing.T) {
	type loss struct {
		op           errorfs.Op
		fs           vfs.FS
		acknowledged int64
	}
	mem, losses := vfs.NewCrashableMem(), make(chan loss, 10_000)
	var acknowledged atomic.Int64
	var seed atomic.Uint64
	cut := func(op errorfs.Op) error {
		if op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
			for _, percent := range []int{0, 50} {
				before, r := acknowledged.Load(), rand.New(rand.NewPCG(seed.Add(1), 0))
				losses <- loss{op, mem.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: percent, RNG: r}), before}
			}
		}
		return nil
	}
	must(t, live(errorfs.Wrap(mem, errorfs.InjectorFunc(cut)), &acknowledged))
	close(losses)
	t.Logf("%d losses", len(losses))
	for l := range losses {
		if round, err := recovered(l.fs); round < l.acknowledged || err != nil {
			t.Errorf("power lost before %+v: round %d, %v; %d were acknowledged", l.op, round, err, l.acknowledged)
		}
	}
}

func TestPowerLossBesideARunningWriter(t *testing.T) {
	mem := vfs.NewCrashableMem()
	kv, err := openOn(mem)
	must(t, err)
	var acknowledged atomic.Int64
	done := make(chan error, 1)
	go func() {
		var err error
		for round := 1; round <= 200 && err == nil; round++ {
			if err = applyRound(kv, round); err == nil {
				acknowledged.Add(1)
			}
		}
		done <- errors.Join(err, kv.Close())
	}()
	for n := 0; len(done) == 0; n++ {
		before, image := acknowledged.Load(), mem.CrashClone(vfs.CrashCloneCfg{})
		if n%50 != 0 { // most only contend with the writer
			continue
		}
		if round, err := recovered(image); round < before || err != nil {
			t.Errorf("round %d, %v; %d were acknowledged", round, err, before)
		}
	}
	must(t, <-done)
}

func TestEachWriteAndSyncMayFail(t *testing.T) {
	for failAt := int64(1); ; failAt++ {
		mem := vfs.NewCrashableMem()
		var calls, acknowledged atomic.Int64
		var failed atomic.Pointer[errorfs.Op]
		err := live(errorfs.Wrap(mem, errorfs.InjectorFunc(func(op errorfs.Op) error {
			if op.Kind.ReadOrWrite() == errorfs.OpIsWrite && calls.Add(1) == failAt {
				failed.Store(&op)
				return syscall.EIO
			}
			return nil
		})), &acknowledged)
		op := failed.Load()
		if op == nil {
			must(t, err)
			t.Logf("%d calls", calls.Load())
			return
		}
		if errors.Is(err, storage.ErrCorrupt) || isSync(*op) && !errors.Is(err, syscall.EIO) {
			t.Errorf("%+v failed, and the store reported: %v", *op, err)
		}
		for _, fs := range []vfs.FS{mem.CrashClone(vfs.CrashCloneCfg{}), mem} {
			if round, err := recovered(fs); round < acknowledged.Load() || err != nil {
				t.Errorf("%+v failed: round %d, %v; %d were acknowledged", *op, round, err, acknowledged.Load())
			}
		}
	}
}

func isSync(op errorfs.Op) bool {
	return op.Kind == errorfs.OpFileSync || op.Kind == errorfs.OpFileSyncData
}

func failingSyncs() *errorfs.Toggle {
	return &errorfs.Toggle{Injector: errorfs.InjectorFunc(func(op errorfs.Op) error {
		if isSync(op) {
			return syscall.EIO
		}
		return nil
	})}
}

func TestFailedSyncFailsItsCommitAndEveryLaterOne(t *testing.T) {
	fault := failingSyncs()
	kv, err := openOn(errorfs.Wrap(vfs.NewMem(), fault))
	must(t, err)
	must(t, applyRound(kv, 1))
	fault.On()
	for round := 2; round < 4; round++ {
		if err := applyRound(kv, round); !errors.Is(err, syscall.EIO) {
			t.Errorf("round %d: %v, want EIO", round, err)
		}
		fault.Off()
	}
	if _, found, err := kv.Get([]byte("a")); !found || err != nil {
		t.Errorf("Get after the failure = %t, %v", found, err)
	}
	if err := kv.Close(); !errors.Is(err, syscall.EIO) {
		t.Errorf("Close: %v, want EIO", err)
	}
}

func TestUnreadableTableStopsWritesRatherThanStallsThem(t *testing.T) {
	fault := &errorfs.Toggle{Injector: errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileReadAt {
			return syscall.EIO
		}
		return nil
	})}
	kv, err := openOn(errorfs.Wrap(vfs.NewMem(), fault))
	must(t, err)
	fault.On()
	for round := 0; round < 10_000 && err == nil; round++ {
		err = applyRound(kv, round)
	}
	if !errors.Is(err, syscall.EIO) {
		t.Errorf("Apply: %v, want EIO", err)
	}
	if err := kv.Close(); !errors.Is(err, syscall.EIO) {
		t.Errorf("Close: %v, want EIO", err)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
