package codec

// A type's methods may do anything, so only reading a value back shows that it
// can be read. That is done once, for the outermost value that has any.

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strconv"

	"github.com/tarn-go/tarn/storage"
)

// A proof is what a value has to show before it is stored.
type proof uint8

const (
	proofNone proof = iota
	// proofReads is for a pair of methods, whose author knows best which values
	// mean the same.
	proofReads
	// proofSame is for methods that were not written for each other, or for this type.
	proofSame
)

func proofFor(p *plan) proof {
	switch t := p.typ; {
	case p.encodeAs == formUnsupported, t == reflect.TypeFor[json.RawMessage]():
		return proofNone
	case marshals(t) != unmarshals(t), marshals(t) && p.shape == formStruct && mayInherit(t):
		return proofSame
	case marshals(t):
		return proofReads
	}
	return proofNone
}

// mayInherit reports whether the struct t may have its methods from one of
// several fields, in which case they leave out the others.
func mayInherit(t reflect.Type) bool {
	for f := range t.Fields() {
		if f.Anonymous && marshals(indirect(f.Type)) {
			return t.NumField() > 1
		}
	}
	return false
}

// A view is what an encoder shows of a value. The two that a proof compares go
// by the fields, since a method that loses something would lose it from both.
type view uint8

const (
	viewStored  view = iota
	viewWritten      // without zero fields, for which a method may fill in defaults
	viewRead
)

// bare returns the plan that p's type would have without its methods.
func (p *plan) bare() *plan {
	bare := *p
	bare.encodeAs, bare.decodeAs = p.shape, p.shape
	return &bare
}

var errChanges = errors.New("it would read back as another value; give the type a matching pair of methods")

// proven encodes v, and refuses it unless it reads back.
func (e *encoder) proven(p *plan, v reflect.Value) (storage.Value, error) {
	e.proving = true
	out, err := e.encode(p, v)
	e.proving = false
	if err != nil {
		return storage.Value{}, err
	}
	back := reflect.New(p.typ).Elem()
	d := decoder{links: noDocuments{}}
	if err := tryReading(p.typ, func() error { return d.decode(p, out, back) }); err != nil {
		return storage.Value{}, err
	}
	if p.proof == proofSame {
		if err := compare(p, v, back, out.HasLinks()); err != nil {
			return storage.Value{}, err
		}
	}
	return out, nil
}

// proveKey refuses the key of a map unless it reads back from its name.
func proveKey(p *plan, key reflect.Value, name string) error {
	back := reflect.New(p.typ).Elem()
	err := tryReading(p.typ, func() error { return decodeKey(p, name, back) })
	if err == nil && p.proof == proofSame && !back.Equal(key) {
		return cannotStore(p.typ, errChanges)
	}
	return err
}

// tryReading returns why a t cannot be stored, if read fails. A method that is
// promoted from a nil pointer fails by panicking.
func tryReading(t reflect.Type, read func() error) (err error) {
	defer func() {
		if r := recover(); r != nil {
			err = cannotStore(t, fmt.Errorf("reading it back panics: %v", r))
		}
	}()
	if err = read(); err == nil {
		return nil
	}
	if f, ok := own(err); ok {
		err = f.reason
	}
	return cannotStore(t, fmt.Errorf("it would not read back: %w", err))
}

// noDocuments are the Links of a proof, which leave handles zero.
type noDocuments struct{}

func (noDocuments) Follow(storage.Address) (storage.Value, error) { return storage.Null(), nil }
func (noDocuments) Bind(any, storage.Address) bool                { return true }

func compare(p *plan, written, read reflect.Value, linksStored bool) error {
	before, after := encoder{proving: true, view: viewWritten}, encoder{proving: true, view: viewRead}
	want, err := before.encode(p, written)
	if err != nil {
		return nil // its fields are past the limits, as with a pointer to its parent
	}
	got, err := after.encode(p, read)
	if err != nil {
		return cannotStore(p.typ, errChanges)
	}
	return covers(p.typ, want, got, linksStored)
}

// covers returns an error unless got says all that want does. What is null or
// empty says nothing.
func covers(t reflect.Type, want, got storage.Value, linksStored bool) error {
	switch kind := want.Kind(); {
	case kind == storage.KindMap:
		for key, child := range want.Fields() {
			if err := covers(t, child, got.Child(key), linksStored); err != nil {
				return under(key, err)
			}
		}
		return nil
	case kind == storage.KindList && (want.Len() == got.Len() || want.Len() == 0):
		for i, item := range want.Items() {
			step := strconv.Itoa(i)
			if err := covers(t, item, got.Child(step), linksStored); err != nil {
				return under(step, err)
			}
		}
		return nil
	case want.Equal(got), sameInteger(want, got), isNothing(want), want.Equal(storage.Bytes(nil)),
		kind == storage.KindLink && linksStored && isNothing(got):
		return nil
	}
	return cannotStore(t, errChanges)
}

// sameInteger is for interfaces, in which encoding/json puts 1.0 for 1.
func sameInteger(a, b storage.Value) bool {
	i, okA := exactInt(a)
	j, okB := exactInt(b)
	return okA && okB && i == j
}
