// Package keeperrig builds the components up to persistence.
package keeperrig

import (
	"errors"
	"fmt"
	"iter"
	"slices"
	"testing"

	"github.com/tarn-go/tarn/gates"
	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/rig"
	"github.com/tarn-go/tarn/internal/testing/rig/graphrig"
	"github.com/tarn-go/tarn/invalidation"
	"github.com/tarn-go/tarn/persistence"
	"github.com/tarn-go/tarn/registry"
)

// A Rig is a keeper, what lies below it, and its [persistence.Host].
type Rig struct {
	*graphrig.Rig
	Tap    registry.Tap
	Timer  *gates.Timer
	Agenda *invalidation.Agenda
	Keeper persistence.Keeper

	// Load and Path stand for the components above, once there are any.
	Load func(scope string)
	Path iter.Seq[*registry.Node]
	// Interrupted has long jobs stop.
	Interrupted bool

	reported []error
}

func build(t *testing.T, rep *replica.Replica) *Rig {
	r := &Rig{Timer: gates.NewTimer(), Load: func(string) {}, Path: func(func(*registry.Node) bool) {}}
	agenda, g := invalidation.New(rep, &r.Tap, r)
	r.Rig, r.Agenda = graphrig.New(t, rep, g), agenda
	return r
}

// None returns a rig that stores nothing.
func None(t *testing.T) *Rig {
	r := build(t, replica.NewMemory())
	r.Keeper = persistence.None(r.Replica)
	return r
}

// Exclusive returns one that has a disk to itself.
func Exclusive(t *testing.T, disk *memkv.Disk) *Rig {
	r := build(t, rig.Open(t, rig.Embedded(t, disk)))
	r.Keeper = persistence.Exclusive(r.Replica, r.Registry, r.Graph, r.Agenda, r)
	return r
}

// Shared returns one on a store that others write to.
func Shared(t *testing.T, feed *rig.Feed) *Rig {
	r := build(t, rig.Open(t, feed))
	r.Keeper = persistence.Shared(r.Replica, r.Graph, r.Agenda)
	return r
}

// Spreading passes a doubt on to the keeper.
func (r *Rig) Spreading(n *registry.Node) { r.Keeper.Spreading(n) }

// LoadPiece calls Load.
func (r *Rig) LoadPiece(scope string) { r.Load(scope) }

// Unfinished yields Path.
func (r *Rig) Unfinished(yield func(*registry.Node) bool) { r.Path(yield) }

// Proceed reports whether the rig is not Interrupted.
func (r *Rig) Proceed() bool { return !r.Interrupted }

// Flush stores the open batch with a full checkpoint.
func (r *Rig) Flush() bool { return r.Store(true) == nil }

// Store stores the open batch, and returns its rejection.
func (r *Rig) Store(full bool) error {
	r.Keeper.Checkpoint(full)
	err := rig.Store(r.Replica)
	if err == nil {
		r.Keeper.Confirmed()
	}
	return err
}

// Reporter returns one whose errors go to [Rig.ExpectReported].
func (r *Rig) Reporter() fault.Reporter {
	return fault.Reporter{
		Wrap:   func(node record.Key, err error) error { return fmt.Errorf("%s: %w", rig.Name(node), err) },
		Handle: func(err error) { r.reported = append(r.reported, err) },
	}
}

// ExpectReported checks the errors that have been reported since the last call.
func (r *Rig) ExpectReported(want ...error) {
	r.T.Helper()
	if !slices.EqualFunc(r.reported, want, errors.Is) {
		r.T.Fatalf("the error handler got %v, want %v", r.reported, want)
	}
	r.reported = nil
}
