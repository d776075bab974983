// Package handover lets tarn's own packages build a list or a map of storage
// values from slices that they give up. The public constructors must copy, or a
// caller could change a value, and copying doubles the cost of encoding a struct.
//
// This package cannot name storage.Value, since storage imports it. So Value
// embeds [Via], from which the compiler infers storage's unexported builder.
package handover

// A Builder makes a V that keeps the slices. Its zero value is ready for use.
type Builder[V any] interface {
	Keep(keys []string, values []V) V
}

// Via names the [Builder] of the type that embeds it. It takes no space,
// and adds no method that another package could call.
type Via[B any] struct{}

func (Via[B]) builder() (b B) { return b }

// Container returns a list of the values if keys is nil, and otherwise a map in
// which keys[i] names values[i]. The caller must never change either slice again.
func Container[V interface{ builder() B }, B Builder[V]](keys []string, values []V) V {
	var v V
	return v.builder().Keep(keys, values)
}
