package mirror

import "math"

// An Option configures a [Server] or a [Client].
type Option struct{ apply func(*config) }

type config struct {
	maxFrame int
	replica  Replica
	grant    Grant
}

func configure(opts []Option) config {
	c := config{maxFrame: 32 << 20}
	for _, opt := range opts {
		if opt.apply != nil {
			opt.apply(&c)
		}
	}
	return c
}

// WithMaxFrame bounds the frames in both directions; the lower of the two sides'
// bounds holds. A snapshot must fit in one, and a byte of payload takes up to
// four. The default is 32 MiB.
func WithMaxFrame(bytes int) Option {
	return Option{func(c *config) { c.maxFrame = min(bytes, math.MaxInt32) }}
}

// WithReplica has r exchange its cells with each peer that has a replica too, as
// far as that peer's [Grant] allows.
func WithReplica(r Replica) Option { return Option{func(c *config) { c.replica = r }} }

// WithGrant says what the server may do with the replica of a [Client]. Without
// it, that is nothing. A [Server] ignores it.
func WithGrant(g Grant) Option { return Option{func(c *config) { c.grant = g.clone() }} }
