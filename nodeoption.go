package tarn

import (
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/tarn-go/tarn/internal/data/buildid"
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/nodeopt"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
)

// A NodeOption configures a node, a family or a handler. Given to [Define], it
// is a default for the nodes of the pattern's pieces, unless it names addresses,
// a type or a hook.
type NodeOption nodeopt.Option[nodeConfig]

func nodeOption(set func(*nodeConfig)) NodeOption { return NodeOption(nodeopt.New(set)) }

func (o NodeOption) set(c *nodeConfig) {
	if edit := nodeopt.Option[nodeConfig](o).Apply(c); edit != nil {
		s := nodeopt.Settings{Fingerprint: c.fingerprint}
		edit(&s)
		if c.fingerprint = s.Fingerprint; s.Follower != nil {
			tune(func(o *registry.Options) { o.Follower = s.Follower }).set(c)
		}
	}
}

type nodeConfig struct {
	options     *registry.Options // nil if all are at their defaults
	fingerprint string
	resumed     bool
	same        any // the func(a, b T) bool of Equal, for a T that only the node knows
}

// Most nodes share these.
var (
	computationDefaults = registry.Options{}
	effectDefaults      = registry.Options{Fresh: true}
)

func (c nodeConfig) with(opts []NodeOption) nodeConfig {
	if len(opts) == 0 {
		return c
	}
	own := c
	if c.options != nil {
		own.options = new(*c.options)
	}
	for _, opt := range opts {
		opt.set(&own)
	}
	return own
}

// inheritable returns what nodes take over from their pattern.
func (c nodeConfig) inheritable() nodeConfig {
	if o := c.options; o != nil {
		c.options = &registry.Options{
			Eager: o.Eager, Fresh: o.Fresh, NoAutoDebounce: o.NoAutoDebounce,
			Debounce: o.Debounce, Throttle: o.Throttle, Clearance: o.Clearance, Group: o.Group, Rounds: o.Rounds,
		}
	}
	c.same = nil
	return c
}

func (c nodeConfig) optionsFor(kind record.Kind) *registry.Options {
	fresh := kind == record.Effect && !c.resumed
	switch {
	case c.options == nil && fresh:
		return &effectDefaults
	case c.options == nil:
		return &computationDefaults
	case fresh:
		o := *c.options
		o.Fresh = true
		return &o
	}
	return c.options
}

// definition returns that of a node with these options. Rounds can change a result.
func (c nodeConfig) definition(kind record.Kind, fn registry.Function) registry.Definition {
	d := registry.Definition{Fn: fn, Fingerprint: registry.Fingerprint(c.fingerprint), Options: c.optionsFor(kind)}
	if d.Options.Rounds > 0 {
		d.Fingerprint += registry.Fingerprint("<" + strconv.Itoa(d.Options.Rounds))
	}
	return d
}

func tune(set func(*registry.Options)) NodeOption {
	return nodeOption(func(c *nodeConfig) {
		if c.options == nil {
			c.options = new(registry.Options)
		}
		set(c.options)
	})
}

// Version names the code of a node, so that its stored result outlives the build
// that made it. Change the version whenever the function, or anything that it
// captures or calls, could give another result. Children inherit it.
func Version(v string) NodeOption {
	fingerprint := buildid.Versioned(v)
	return nodeOption(func(c *nodeConfig) { c.fingerprint = fingerprint })
}

// Eager keeps a computation up to date even while nobody reads it.
func Eager() NodeOption { return tune(func(o *registry.Options) { o.Eager = true }) }

// Fresh has a node run once in every process, whatever is stored. It is the
// default for effects.
func Fresh() NodeOption { return tune(func(o *registry.Options) { o.Fresh = true }) }

// Resumed has a node run after a restart only if its inputs have changed. It is
// the default for computations.
func Resumed() NodeOption {
	return nodeOption(func(c *nodeConfig) {
		if c.resumed = true; c.options != nil {
			c.options.Fresh = false
		}
	})
}

// Inherit returns what opts say about resuming, and nothing else: [Version], [Fresh]
// and [Resumed]. An add-on gives it to the nodes that it defines beside the main one.
func Inherit(opts ...NodeOption) NodeOption {
	return nodeOption(func(c *nodeConfig) {
		all := c.with(opts)
		c.fingerprint, c.resumed = all.fingerprint, all.resumed
		if all.options != nil && (all.options.Fresh || c.options != nil) {
			tune(func(o *registry.Options) { o.Fresh = all.options.Fresh }).set(c)
		}
	})
}

// Fixpoint is for recursive computations. Whenever an input of their cycle changes, the
// whole cycle starts again from zero values and repeats until nothing changes. So its
// result is what a new store would give. A node that reads itself is a cycle too.
//
// One node with the option is enough for a cycle, and nobody outside sees its steps. If a
// node would have to run more than rounds times, all of them fail with [ErrNotSettling].
// It cannot go with [Writes] or [Materializes], and panics if rounds is not positive.
func Fixpoint(rounds int) NodeOption {
	if rounds < 1 {
		panic(fmt.Sprintf("tarn: Fixpoint needs at least one round, not %d", rounds))
	}
	return tune(func(o *registry.Options) { o.Rounds = rounds })
}

// Debounce has a node run only once its inputs have been still for d. A first
// run is never held back. Meanwhile other nodes see its last value, and Update,
// View, Load and handlers wait.
func Debounce(d time.Duration) NodeOption {
	return tune(func(o *registry.Options) { o.Debounce = d })
}

// Throttle has a node run at most once in d. See [Debounce] for its readers.
func Throttle(d time.Duration) NodeOption {
	return tune(func(o *registry.Options) { o.Throttle = d })
}

// NoAutoDebounce spares an effect the debounce of 100 ms that it otherwise gets
// once three runs have averaged over 50 ms, not counting the computations that it reads.
func NoAutoDebounce() NodeOption {
	return tune(func(o *registry.Options) { o.NoAutoDebounce = true })
}

// Equal has a computation keep its old result when same says that the new one
// is as good, so that its readers do not run. T must be the result's type.
func Equal[T any](same func(a, b T) bool) NodeOption {
	return nodeOption(func(c *nodeConfig) { c.same = same })
}

// Reads declares what a function is expected to read. A handler does not begin
// until these are current, and so is not cut short to wait for them. For a node
// they only order its first run. Neither is limited to them.
func Reads(of ...Addressed) NodeOption {
	return tune(func(o *registry.Options) { o.Hints = withKeys(o.Hints, of) })
}

// Writes makes further documents outputs of a computation, which it sets as
// cells. Reading one brings the computation up to date, and nobody else may
// write them. One that a run does not set keeps its value.
func Writes(to ...Addressed) NodeOption {
	return tune(func(o *registry.Options) { o.Writes = withKeys(o.Writes, to) })
}

func withKeys(keys []record.Key, of []Addressed) []record.Key {
	for _, a := range of {
		if k := record.KeyOf(a.Address()); !slices.Contains(keys, k) {
			keys = append(keys, k)
		}
	}
	return keys
}

// Materializes lets a computation write anywhere within some cells, fields or
// collections. It runs after other work, without being read, and sooner for a
// read within them. What it writes is source data, which others may write too
// and which outlives it. It must be idempotent.
func Materializes(within ...Addressed) NodeOption { return envelopes(within, false) }

// Maintains is [Materializes] for cells or collections that nobody else may write.
// While the computation has failed or is pending, so has every read within them.
// A node has one kind of envelope or the other. On a store that several processes share, each keeps its own copy in memory.
func Maintains(within ...Addressed) NodeOption { return envelopes(within, true) }

func envelopes(within []Addressed, sole bool) NodeOption {
	return tune(func(o *registry.Options) {
		for _, w := range within {
			a := w.Address()
			o.Envelopes = append(o.Envelopes, registry.Envelope{Key: record.KeyOf(a), Path: a.Path, Sole: sole})
		}
	})
}

// Clearance lets an effect read data with these labels.
func Clearance(labels ...string) NodeOption {
	return tune(func(o *registry.Options) { o.Clearance = o.Clearance.Union(label.Of(labels...)) })
}

// ChangeGroup has an effect ignore the changes that are made under
// [WithChangeGroup] with the same name, or by a handler with this option. So one
// that mirrors a cell elsewhere does not echo what came from there. It does
// nothing for a computation, whose result would go stale.
func ChangeGroup(name string) NodeOption {
	return tune(func(o *registry.Options) { o.Group = name })
}

// OnInvalid has fn called with a node's address after it has become invalid,
// whether or not it has run again by then. It must not block on the engine.
func OnInvalid(fn func(Address)) NodeOption {
	return tune(func(o *registry.Options) { o.OnInvalid = andThen(o.OnInvalid, fn) })
}

// OnDormant has fn called with a node's address when the last demand for it has
// gone, so that it can release what it holds. It must not block on the engine.
func OnDormant(fn func(Address)) NodeOption {
	return tune(func(o *registry.Options) { o.OnDormant = andThen(o.OnDormant, fn) })
}

// OnRemove has fn called with a node's address once it has been removed for good,
// as against leaving memory. It must not block on the engine.
func OnRemove(fn func(Address)) NodeOption {
	return tune(func(o *registry.Options) { o.OnRemove = andThen(o.OnRemove, fn) })
}

func andThen(first func(record.Key), then func(Address)) func(record.Key) {
	return func(k record.Key) {
		if first != nil {
			first(k)
		}
		then(k.Address())
	}
}
