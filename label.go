package tarn

import (
	"context"

	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/runner"
)

// Label marks the document that holds of as confidential. Whatever a transaction
// writes, emits or fails with then carries the labels of all that it read, and of
// the changes that caused it. Effects, watchers and the inspector see only what
// their clearance covers.
//
// Source data keeps its labels through later writes, and through deletion. A
// computation may label what it may write, and its own result by [Tx.Node].
func (tx *Tx) Label(of Addressed, labels ...string) {
	tx.frame().Relabel(placeAt(of.Address()), label.Of(labels...), nil)
}

// Declassify removes labels from the document that holds of, also those that it
// would inherit from this transaction.
func (tx *Tx) Declassify(of Addressed, labels ...string) {
	tx.frame().Relabel(placeAt(of.Address()), nil, label.Of(labels...))
}

// Labels returns the labels of all that the transaction has seen so far.
func (tx *Tx) Labels() []string { return tx.frame().Labels().Names() }

// terms are what a context says about the calls made with it.
type terms struct {
	restricted bool
	clearance  *label.Set
	group      string
}

type termsKey struct{}

func termsOf(ctx context.Context) terms {
	t, _ := ctx.Value(termsKey{}).(terms)
	return t
}

// WithClearance returns a context whose calls may read data with these labels and
// no others. Without one, Watch has no clearance, whereas Update, View, Load and
// Call act for the program itself and may read anything.
func WithClearance(ctx context.Context, labels ...string) context.Context {
	t := termsOf(ctx)
	t.restricted, t.clearance = true, label.Of(labels...)
	return context.WithValue(ctx, termsKey{}, t)
}

// WithChangeGroup returns a context whose Updates do not wake the effects that
// have this [ChangeGroup], nor a Watch that has this context.
func WithChangeGroup(ctx context.Context, name string) context.Context {
	t := termsOf(ctx)
	t.group = name
	return context.WithValue(ctx, termsKey{}, t)
}

func accessOf(ctx context.Context) runner.Access {
	t := termsOf(ctx)
	return runner.Access{Context: ctx, Restricted: t.restricted, Clearance: t.clearance, Group: t.group}
}
