package host

import (
	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/events"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/runner"
)

// An Incarnation tells a piece from the others that have had its id.
type Incarnation = record.Incarnation

// IncarnationOf returns that of the piece which a stream belongs to, if any.
func IncarnationOf(tx *tarn.Tx, stream tarn.Address) Incarnation {
	return events.IncarnationOf(runner.Of(tx), record.KeyOf(stream))
}

// EmitTo emits an event that is set aside unless the stream's piece is still that one.
func EmitTo(tx *tarn.Tx, stream tarn.Address, piece Incarnation, event tarn.Value) {
	events.EmitTo(runner.Of(tx), record.KeyOf(stream), piece, event)
}
