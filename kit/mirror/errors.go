package mirror

import "errors"

// Test for these with [errors.Is]. A frame past the limit is a tarn.ErrTooLarge.
var (
	// ErrMalformed is returned for a frame that breaks the protocol.
	ErrMalformed = errors.New("mirror: malformed frame")

	// ErrIncompatible is returned when a handshake fails. The error names the
	// field on which the two sides disagree.
	ErrIncompatible = errors.New("mirror: incompatible peer")

	// ErrRefused is returned for a write or an event that the server did not
	// take. Nothing has been applied.
	ErrRefused = errors.New("mirror: refused")

	// ErrDisconnected is returned when the answer to a write or an event is
	// lost. It may or may not have been applied.
	ErrDisconnected = errors.New("mirror: connection lost")

	// ErrUnavailable is returned by a read of a mirrored node that has no value
	// to show: it has failed or is pending at the source, or holds a link.
	ErrUnavailable = errors.New("mirror: the value is unavailable")
)
