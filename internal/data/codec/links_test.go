package codec

import (
	"errors"
	"reflect"
	"strconv"
	"strings"
	"testing"

	"github.com/tarn-go/tarn/storage"
)

// A world holds documents by id.
type world map[string]storage.Value

var errUnreadable = errors.New("unreadable")

func (w world) Follow(to storage.Address) (storage.Value, error) {
	if to.ID == "unreadable" {
		return storage.Value{}, errUnreadable
	}
	return w[to.ID], nil
}

func (w world) Bind(dst any, to storage.Address) bool {
	h, ok := dst.(interface{ bind(storage.Address) })
	if ok {
		h.bind(to)
	}
	return ok
}

func link(id string) storage.Value { return storage.Link(storage.Address{ID: id}) }

type core struct{ ID string }

func (c core) Address() storage.Address { return storage.Address{ID: c.ID} }
func (c *core) bind(to storage.Address) { c.ID = to.ID }

type Handle struct{ core }

type unbindable struct{ id string }

func (u unbindable) Address() storage.Address { return storage.Address{ID: u.id} }

func TestLinkTypesAreStoredAsLinks(t *testing.T) {
	h := Handle{core{"a"}}
	roundTrips(t, storage.Address{Space: "s", ID: "a", Path: []string{"p"}}, "link(s:a#p)")
	roundTrips(t, h, "link(a)")
	roundTrips(t, struct{ Handle }{h}, "link(a)")
	roundTrips(t, []*Handle{&h, nil}, "[link(a),null]")
	roundTrips(t, []Handle{{}}, "[null]")
	for _, x := range []any{unbindable{"a"}, struct{ addressed }{h}, struct{ *Handle }{&h}} {
		if v := stored(t, x); !v.Equal(link("a")) {
			t.Errorf("%T is stored as %v", x, v)
		}
	}
	if _, err := Decode[unbindable](link("a"), world{}); !errors.Is(err, storage.ErrType) {
		t.Errorf("a handle that cannot be bound: %v", err)
	}
	misfits[Handle](t, `"a"`, `{"ID":"a"}`, `{"$link":"a"}`)
}

func TestDataBesideAHandleIsKept(t *testing.T) {
	type named struct {
		Handle
		N int
	}
	h := Handle{core{"a"}}
	const want = `{"Handle":link(a),"N":1}`
	roundTrips(t, named{h, 1}, want)
	roundTrips(t, struct{ named }{named{h, 1}}, want)
	roundTrips(t, struct {
		Handle
		*private
	}{h, &private{1}}, want)
	roundTrips(t, struct {
		Handle
		Count
	}{h, 1}, `{"Count":1,"Handle":link(a)}`)
}

func TestKeepsLinks(t *testing.T) {
	if !KeepsLinks[storage.Value]() || !KeepsLinks[storage.Address]() || !KeepsLinks[Handle]() || !KeepsLinks[**Handle]() {
		t.Error("a link type does not keep links")
	}
	if KeepsLinks[int]() || KeepsLinks[any]() || KeepsLinks[[]Handle]() || KeepsLinks[core]() {
		t.Error("another type keeps links")
	}
}

func TestLinksAreFollowed(t *testing.T) {
	type target struct {
		N       int
		Any     any
		Missing *int
		JSON    optional
		Kept    Handle
	}
	w := world{"one": storage.Int(1), "0": storage.Map(map[string]storage.Value{
		"N": link("one"), "Any": storage.List(link("one"), link("none")), "Missing": link("none"),
		"JSON": link("one"), "Kept": link("unreadable"),
	})}
	for i := range 1000 {
		w[strconv.Itoa(i+1)] = link(strconv.Itoa(i))
	}
	want := target{1, []any{int64(1), nil}, nil, optional{true, new(1)}, Handle{core{"unreadable"}}}
	if got, err := Decode[target](link("1000"), w); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestLinksThatLeadNowhere(t *testing.T) {
	w := world{
		"self": link("self"), "tail": link("a"), "a": link("b"), "b": link("c"), "c": link("a"),
		"nested": storage.List(link("nested")), "bad": storage.List(link("unreadable")),
		"0": storage.String(strings.Repeat("x", 10_000)),
	}
	for i := range 100 {
		w[strconv.Itoa(i+1)] = storage.List(link(strconv.Itoa(i)), link(strconv.Itoa(i)))
	}
	for id, want := range map[string]error{
		"self": storage.ErrLinkLoop, "tail": storage.ErrLinkLoop, "nested": storage.ErrLinkLoop,
		"bad": errUnreadable, "100": storage.ErrTooLarge,
	} {
		if _, err := Decode[any](link(id), w); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", id, err, want)
		}
	}
}

func TestACircleIsFineForATypeThatStopsShort(t *testing.T) {
	type person struct{ Friend struct{ Name string } }
	w := world{"me": parse(t, `{"Name":"a","Friend":{"$link":"me"}}`)}
	if got, err := Decode[person](link("me"), w); err != nil || got.Friend.Name != "a" {
		t.Errorf("got %+v, %v", got, err)
	}
}
