package codec

import (
	"encoding"
	"encoding/json"
	"math/big"
	"reflect"
	"sync"
	"time"

	"github.com/tarn-go/tarn/storage"
)

// A form is a way to convert a Go type.
type form uint8

const (
	formUnsupported form = iota
	formBool
	formInt
	formUint
	formFloat
	formString
	formBytes
	formSlice
	formMap
	formPointer
	formAny
	formArray
	formStruct
	formValue  // storage.Value
	formLink   // storage.Address, or a handle
	formNumber // json.Number
	formBigInt
	formJSON   // through the type's JSON methods
	formText   // through its text methods
	formQuoted // a field tagged ",string"
)

func (f form) isScalar() bool { return formBool <= f && f <= formString }

// needsAddress reports whether encoding may call a method of the value, or of
// a part of it that is not behind a reference.
func (f form) needsAddress() bool { return f >= formArray }

// A plan is all that reflection has to find out about a type. It is data, not
// closures, so that the state of a conversion can stay on the stack.
type plan struct {
	typ reflect.Type
	// The forms differ for a type that has only one of a pair of methods.
	encodeAs, decodeAs form
	shape              form // that it would have without its methods
	proof              proof
	keepsLinks         bool

	clock  []int    // of a struct with marshalers: the index of its embedded time.Time
	elem   *plan    // of a pointer, slice, array or map
	key    *plan    // of a map
	fields []field  // of a struct, in order of name
	names  []string // of the fields; shared by the maps that have them all
}

var plans sync.Map // reflect.Type to *plan

func planOf(t reflect.Type) *plan {
	if p, ok := plans.Load(t); ok {
		return p.(*plan)
	}
	// The plans of recursive types point to each other, so none is published
	// until all are complete.
	built := planner{}
	p := built.plan(t)
	for t, p := range built {
		plans.LoadOrStore(t, p)
	}
	return p
}

// A planner holds the plans that are being built.
type planner map[reflect.Type]*plan

func (b planner) plan(t reflect.Type) *plan {
	if p, ok := b[t]; ok {
		return p
	}
	if p, ok := plans.Load(t); ok {
		return p.(*plan)
	}
	p := &plan{typ: t}
	b[t] = p

	if f := builtinForm(t); f != formUnsupported {
		p.encodeAs, p.decodeAs, p.shape = f, f, f
		p.keepsLinks = f == formValue || f == formLink
		return p
	}
	p.shape = b.structure(p)
	p.encodeAs, p.decodeAs = p.shape, p.shape
	if p.shape == formUnsupported && !unmarshals(t) {
		return p // whatever a marshaler wrote would come back as zero
	}
	switch {
	case has[json.Marshaler](t):
		p.encodeAs = formJSON
	case has[encoding.TextMarshaler](t):
		p.encodeAs = formText
	}
	switch {
	case has[json.Unmarshaler](t), has[json.Marshaler](t):
		// What MarshalJSON wrote is best read as JSON, even with no method for it.
		p.decodeAs = formJSON
	case has[encoding.TextUnmarshaler](t):
		p.decodeAs = formText
	}
	p.proof, p.clock = proofFor(p), embeddedTime(t)
	return p
}

func marshals(t reflect.Type) bool { return has[json.Marshaler](t) || has[encoding.TextMarshaler](t) }

func unmarshals(t reflect.Type) bool {
	return has[json.Unmarshaler](t) || has[encoding.TextUnmarshaler](t)
}

// builtinForm returns the form of a type that the codec knows by itself.
func builtinForm(t reflect.Type) form {
	switch {
	case t == reflect.TypeFor[storage.Value]():
		return formValue
	case t == reflect.TypeFor[json.Number]():
		return formNumber
	case t == reflect.TypeFor[big.Int]():
		return formBigInt
	case t == reflect.TypeFor[time.Time]():
		return formText // the same as its JSON, without the parsing
	case isLinkType(t):
		return formLink
	}
	return formUnsupported
}

// structure plans the parts of p's type, and returns the form of its kind.
func (b planner) structure(p *plan) form {
	switch t := p.typ; t.Kind() {
	case reflect.Interface:
		if t.NumMethod() == 0 {
			return formAny
		}
	case reflect.Pointer:
		if end := pointee(t); end != nil {
			p.elem = b.plan(t.Elem())
			p.keepsLinks = b.plan(end).keepsLinks
			return formPointer
		}
	case reflect.Slice:
		p.elem = b.plan(t.Elem())
		if t.Elem().Kind() == reflect.Uint8 && p.elem.encodeAs == formUint {
			return formBytes
		}
		return formSlice
	case reflect.Array:
		p.elem = b.plan(t.Elem())
		return formArray
	case reflect.Map:
		if p.key = keyPlan(t.Key()); p.key.encodeAs != formUnsupported {
			p.elem = b.plan(t.Elem())
			return formMap
		}
	case reflect.Struct:
		if b.planFields(p) {
			return formStruct
		}
	default:
		return scalarForm(t)
	}
	return formUnsupported
}

func scalarForm(t reflect.Type) form {
	switch k := t.Kind(); {
	case k == reflect.Bool:
		return formBool
	case reflect.Int <= k && k <= reflect.Int64:
		return formInt
	case reflect.Uint <= k && k <= reflect.Uintptr:
		return formUint
	case k == reflect.Float32 || k == reflect.Float64:
		return formFloat
	case k == reflect.String:
		return formString
	}
	return formUnsupported
}

// keyPlan plans t as the key of a map.
func keyPlan(t reflect.Type) *plan {
	p := &plan{typ: t}
	if f := scalarForm(t); f == formString || f == formInt || f == formUint {
		p.encodeAs, p.decodeAs = f, f
	}
	if has[encoding.TextUnmarshaler](t) {
		p.decodeAs = formText
	}
	// A string that would be read back as it stands is written as it stands.
	if has[encoding.TextMarshaler](t) && p.decodeAs != formString {
		p.encodeAs = formText
	}
	switch {
	case p.encodeAs != p.decodeAs:
		p.proof = proofSame
	case p.encodeAs == formText && t != reflect.TypeFor[time.Time]():
		p.proof = proofReads
	}
	return p
}

// pointee returns the type at the end of a chain of pointers, or nil if there
// is none, as in "type P *P".
func pointee(t reflect.Type) reflect.Type {
	for range storage.MaxDepth {
		if t = t.Elem(); t.Kind() != reflect.Pointer {
			return t
		}
	}
	return nil
}

// has reports whether an addressable t has the methods of I.
func has[I any](t reflect.Type) bool {
	return reflect.PointerTo(t).Implements(reflect.TypeFor[I]())
}

// as returns the address of v as a P, which the plan has found it to be.
func as[P any](v reflect.Value) P {
	p, _ := reflect.TypeAssert[P](v.Addr())
	return p
}
