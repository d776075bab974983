// Package nodeopt is what a tarn.NodeOption is made of, so that the kit can build one
// that programs cannot.
package nodeopt

// An Option changes C, the configuration of a node.
type Option[C any] struct {
	set     func(*C)
	qualify func(fingerprint string) string
}

// New returns the option that calls set.
func New[C any](set func(*C)) Option[C] { return Option[C]{set: set} }

// Qualify returns an option that changes the fingerprint which those before it have given.
func Qualify[O ~struct {
	set     func(*C)
	qualify func(fingerprint string) string
}, C any](qualify func(fingerprint string) string) O {
	return O{qualify: qualify}
}

// Apply puts o into effect on a configuration and its fingerprint. The zero Option does nothing.
func (o Option[C]) Apply(config *C, fingerprint *string) {
	if o.set != nil {
		o.set(config)
	}
	if o.qualify != nil {
		*fingerprint = o.qualify(*fingerprint)
	}
}
