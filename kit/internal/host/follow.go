package host

import (
	"errors"
	"fmt"
	"slices"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/codec"
	"github.com/tarn-go/tarn/internal/data/follow"
	"github.com/tarn-go/tarn/internal/data/nodeopt"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/engine/core"
	"github.com/tarn-go/tarn/runner"
)

// Follows returns the option that has a node run a follower.
func Follows(f *follow.Follower) tarn.NodeOption {
	return nodeopt.Edit[tarn.NodeOption](func(s *nodeopt.Settings) { s.Follower = f })
}

// Prefix returns what the keys of a collection's members start with.
func Prefix(c tarn.Addressed) record.Key { return record.KeyOf(c.Address()) + "/" }

// Followable reports whether what o defines can follow a collection as it is stored. It cannot
// if that is derived, nor if processes that share the store may define other closures.
func Followable(o tarn.Owner, in tarn.Addressed) (ok bool) {
	if _, child := o.(*tarn.Tx); child && Shared(o.Engine()) {
		return false
	}
	e, prefix := core.Of(o.Engine()), Prefix(in)
	e.Inline(func() {
		if scope := prefix.Piece(); scope != "" {
			_, _ = e.Definitions().Piece(scope) // whose failure the follower meets when it runs
		}
		ok = !e.Registry().Derives(prefix) && !slices.ContainsFunc(e.Graph().MaterializersIn(record.Under(prefix)), graph.Maintains)
	})
	return ok
}

// CatchUp does a slice of a follower's work in the run of its node, and reports whether none was left.
func CatchUp(tx *tarn.Tx, f *follow.Follower) (current bool, err error) {
	// Reading none of the input puts the node after whatever writes there, now or later.
	e, frame := core.Of(tx.Engine()), runner.Of(tx)
	frame.Must(frame.PrepareRange(record.Under(f.Input)))
	frame.Scan(record.Only(f.Input), record.Exists, runner.Forward, func(record.Key, tarn.Value) bool { return true })
	if e.Registry().Derives(f.Input) {
		return false, fmt.Errorf("tarn: define what derives %s before what follows it: %w", f.Input[:len(f.Input)-1], errors.ErrUnsupported)
	}
	current, err = e.Followers().CatchUp(f)
	if list, stored := e.Followers().List(f); stored {
		_, _ = frame.ReadSystem(list, string(f.Output)) // only the read matters
	}
	tx.Read(f.Output.Member(follow.HeadName).Address())
	return current, err
}

// Committed returns a member as it was before the writes of tx, if tx has written it.
func Committed(tx *tarn.Tx, member tarn.Address) (v tarn.Value, written bool) {
	writes, _ := runner.Of(tx).Writes()
	if writes.Empty() {
		return v, false
	}
	if d := core.Of(tx.Engine()).Replica().Resident(record.KeyOf(member)); d != nil {
		_, written = writes.Value(d)
		v = d.Value
	}
	return v, written
}

// Decode converts a value outside any transaction, so a link in it can only be a handle.
func Decode[T any](e *tarn.Engine, v tarn.Value) (T, error) { return codec.Decode[T](v, core.Links(e)) }
