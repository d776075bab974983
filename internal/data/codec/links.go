package codec

import (
	"reflect"

	"github.com/tarn-go/tarn/storage"
)

// hopCost is what following a link spends beyond the link's own size, so that
// the budget also bounds the number of reads.
const hopCost = 16

// A visit is a link that is being read into a Go type. Meeting the same link
// for another type is no circle, as that type may ask for less.
type visit struct {
	link storage.Value
	into reflect.Type
}

// follow returns the first value that is not a link on the way from link. If it
// succeeds, the caller calls leaveLink when it is done with that value.
func (d *decoder) follow(link storage.Value, into reflect.Type) (storage.Value, error) {
	if d.links == nil {
		return storage.Value{}, mismatch(link, into)
	}
	for _, outer := range d.following {
		if outer.into == into && outer.link.Equal(link) {
			return storage.Value{}, circle(link)
		}
	}
	// A chain may be long, so it is checked as Brent does: against one earlier
	// link, which moves up after 1, 2, 4, ... hops.
	v, mark := link, link
	for hops := 1; v.Kind() == storage.KindLink; hops++ {
		err := d.spend(hopCost + v.Size())
		if err != nil {
			return storage.Value{}, err
		}
		to, _ := v.AsLink()
		if v, err = d.links.Follow(to); err != nil {
			return storage.Value{}, foreign{err}
		}
		if v.Equal(mark) {
			return storage.Value{}, circle(v)
		}
		if hops&(hops-1) == 0 {
			mark = v
		}
	}
	d.following = append(d.following, visit{link, into})
	return v, nil
}

func (d *decoder) leaveLink() { d.following = d.following[:len(d.following)-1] }

func circle(link storage.Value) error {
	to, _ := link.AsLink()
	return failf(storage.ErrLinkLoop, "%v leads back to itself", to)
}

// bind makes dst, of a link type, refer to where link points.
func (d *decoder) bind(link storage.Value, dst reflect.Value) error {
	to, _ := link.AsLink()
	ptr := dst.Addr().Interface()
	if address, ok := ptr.(*storage.Address); ok {
		*address = to
		return nil
	}
	if d.links == nil || !d.links.Bind(ptr, to) {
		return failf(storage.ErrType, "stored link to %v cannot be bound to %v", to, dst.Type())
	}
	return nil
}
