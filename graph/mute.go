package graph

// A dormant node that is invalid has nothing to learn from further changes. Its
// edge moves to the front of the site's readers, which Match skips. So a write
// costs what it invalidates, however many have once read there.

import "github.com/tarn-go/tarn/registry"

// crowd is how many readers a site needs for muting to pay.
const crowd = 16

// Mute may keep changes from e, which has made its node invalid, until Unmute.
// It may be called for the edges that Match has returned, in their order.
func Mute(e *registry.Edge) {
	if site := e.Site; len(site.Readers) > crowd && e.Range == nil && e.Slot >= site.Muted {
		e.Node.Muted = true
		move(e, site.Muted)
		site.Muted++
	}
}

// Unmute has changes reach n again.
//
//go:noinline
func Unmute(n *registry.Node) {
	n.Muted = false
	for _, e := range n.Reads {
		unmute(e)
	}
}

func unmute(e *registry.Edge) {
	if site := e.Site; e.Slot < site.Muted {
		site.Muted--
		move(e, site.Muted)
	}
}

// move has e change places with another reader of its site.
func move(e *registry.Edge, slot int32) {
	readers := e.Site.Readers
	other := readers[slot]
	readers[e.Slot], readers[slot] = other, e
	other.Slot, e.Slot = e.Slot, slot
}

// listeners returns the readers of a site that are not muted. A forced change goes
// to the others too, since it may bring them labels.
func listeners(site *registry.Site) []*registry.Edge { return site.Readers[site.Muted:] }
