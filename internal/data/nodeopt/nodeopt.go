// Package nodeopt is what a tarn.NodeOption is made of, so that the kit can build one
// that programs cannot.
package nodeopt

import "github.com/tarn-go/tarn/internal/data/follow"

// An Option changes C, the configuration of a node.
type Option[C any] struct {
	set  func(*C)
	edit func(*Settings)
}

// Settings are what the kit may change.
type Settings struct {
	Fingerprint string // as the options before have given it
	Follower    *follow.Follower
}

// New returns the option that calls set.
func New[C any](set func(*C)) Option[C] { return Option[C]{set: set} }

// Edit returns the option that calls edit.
func Edit[O ~struct {
	set  func(*C)
	edit func(*Settings)
}, C any](edit func(*Settings)) O {
	return O{edit: edit}
}

// Apply puts o into effect on a configuration, and returns how it edits the settings, if it does.
func (o Option[C]) Apply(config *C) (edit func(*Settings)) {
	if o.set != nil {
		o.set(config)
	}
	return o.edit
}
