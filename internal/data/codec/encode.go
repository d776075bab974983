package codec

import (
	"encoding"
	"encoding/json"
	"math/big"
	"reflect"
	"strconv"
	"time"

	"github.com/tarn-go/tarn/internal/data/handover"
	"github.com/tarn-go/tarn/storage"
)

// maxIndirections bounds the pointers on the way to any value. They can form a
// loop without nesting anything.
const maxIndirections = 8 * storage.MaxDepth

// An encoder builds one value. It keeps what it encodes addressable, so methods
// with pointer receivers are always in reach.
type encoder struct {
	depth, indirections int
	// size is a lower bound on the Size of the result. A container pays the
	// first byte of each child before it allocates for them.
	size int

	inAny   bool // within an interface, whose content is not read by its own type
	proving bool // within a value that will be read back as a whole
	view    view
}

func (e *encoder) document(p *plan, v reflect.Value) (storage.Value, error) {
	out, err := e.encode(p, v)
	if err == nil && out.Size() > storage.MaxDocumentBytes {
		return storage.Value{}, tooLong()
	}
	return out, err
}

func (e *encoder) encode(p *plan, v reflect.Value) (storage.Value, error) {
	if p.proof != proofNone && !e.inAny {
		switch {
		case !e.proving:
			return e.proven(p, v)
		case e.view != viewStored && p.proof == proofSame:
			p = p.bare()
		}
	}
	switch p.encodeAs {
	case formBool:
		return storage.Bool(v.Bool()), nil
	case formInt:
		return e.leaf(storage.Int(v.Int()))
	case formUint:
		return e.leaf(storage.Uint(v.Uint()))
	case formFloat:
		return e.leaf(storage.Float(v.Float()))
	case formString:
		return e.leaf(storage.String(v.String()))
	case formBytes, formSlice, formMap, formPointer, formAny:
		if v.IsNil() {
			return storage.Null(), nil
		}
		return e.referent(p, v)
	case formArray:
		return e.list(p, v)
	case formStruct:
		return e.record(p, v)
	case formValue:
		return e.leaf(*as[*storage.Value](v))
	case formLink:
		if v.IsZero() {
			return storage.Null(), nil
		}
		return e.leaf(storage.Link(as[addressed](v).Address()))
	case formNumber:
		return e.number(p, json.Number(v.String()))
	case formBigInt:
		return e.bigInt(p, as[*big.Int](v))
	case formJSON:
		out, err := e.marshalJSON(p, v)
		return keepInstant(p, v, out), err
	case formText:
		text, err := marshalText(v)
		if err != nil {
			return storage.Value{}, err
		}
		return e.leaf(storage.String(text))
	case formQuoted:
		return e.quoted(p, v)
	default:
		if v.Kind() == reflect.Interface && v.IsNil() {
			return storage.Null(), nil
		}
		if e.view != viewStored {
			return storage.Bool(v.IsZero()), nil // all that can be compared
		}
		return storage.Value{}, unsupported(p.typ)
	}
}

// referent encodes what v, which is not nil, refers to.
func (e *encoder) referent(p *plan, v reflect.Value) (out storage.Value, err error) {
	switch p.encodeAs {
	case formAny:
		return e.dynamic(v.Elem())
	case formBytes:
		if v.Len() > storage.MaxDocumentBytes {
			return storage.Value{}, tooLong()
		}
		return e.leaf(storage.Bytes(v.Bytes()))
	case formSlice:
		out, err = e.list(p, v)
	case formMap:
		out, err = e.dictionary(p, v)
	default:
		if e.indirections++; e.indirections > maxIndirections {
			return storage.Value{}, tooDeep()
		}
		out, err = e.encode(p.elem, v.Elem())
		e.indirections--
	}
	if err != nil {
		return storage.Value{}, behind(v, err)
	}
	return out, nil
}

// dynamic encodes the content of an interface.
func (e *encoder) dynamic(v reflect.Value) (storage.Value, error) {
	p := planOf(v.Type())
	if p.encodeAs.needsAddress() {
		addressable := reflect.New(p.typ).Elem()
		addressable.Set(v)
		v = addressable
	}
	outer := e.inAny
	e.inAny = true
	out, err := e.encode(p, v)
	e.inAny = outer
	return out, err
}

// leaf accounts for a finished value.
func (e *encoder) leaf(v storage.Value) (storage.Value, error) {
	if e.depth+v.Depth() > storage.MaxDepth {
		return storage.Value{}, tooDeep()
	}
	if err := e.grow(v.Size() - 1); err != nil {
		return storage.Value{}, err
	}
	return v, nil
}

func (e *encoder) grow(bytes int) error {
	if bytes > storage.MaxDocumentBytes-e.size {
		return tooLong()
	}
	e.size += bytes
	return nil
}

// open starts a container of n children, and seal ends it.
func (e *encoder) open(n int) error {
	if e.depth++; e.depth > storage.MaxDepth {
		return tooDeep()
	}
	return e.grow(n)
}

func (e *encoder) seal(keys []string, values []storage.Value) storage.Value {
	e.depth--
	return handover.Container(keys, values)
}

func (e *encoder) list(p *plan, v reflect.Value) (_ storage.Value, err error) {
	if err := e.open(v.Len()); err != nil {
		return storage.Value{}, err
	}
	items := make([]storage.Value, v.Len())
	for i := range items {
		if items[i], err = e.encode(p.elem, v.Index(i)); err != nil {
			return storage.Value{}, under(strconv.Itoa(i), err)
		}
	}
	return e.seal(nil, items), nil
}

func (e *encoder) dictionary(p *plan, v reflect.Value) (storage.Value, error) {
	if err := e.open(v.Len()); err != nil {
		return storage.Value{}, err
	}
	keys, values := make([]string, 0, v.Len()), make([]storage.Value, 0, v.Len())
	key, elem := reflect.New(p.key.typ).Elem(), reflect.New(p.elem.typ).Elem()
	for it := v.MapRange(); it.Next(); {
		key.SetIterKey(it)
		elem.SetIterValue(it)
		name, err := encodeKey(p.key, key)
		if err == nil && p.key.proof != proofNone && !e.inAny {
			err = proveKey(p.key, key, name)
		}
		if err != nil {
			return storage.Value{}, err
		}
		value, err := e.field(name, p.elem, elem)
		if err != nil {
			return storage.Value{}, err
		}
		if value.Exists() {
			keys, values = append(keys, name), append(values, value)
		}
	}
	out := e.seal(keys, values)
	if out.Len() < len(keys) {
		return storage.Value{}, failf(storage.ErrType, "cannot store %v: two keys have the same text", p.typ)
	}
	return out, nil
}

func encodeKey(p *plan, key reflect.Value) (string, error) {
	switch p.encodeAs {
	case formInt:
		return strconv.FormatInt(key.Int(), 10), nil
	case formUint:
		return strconv.FormatUint(key.Uint(), 10), nil
	case formText:
		return marshalText(key)
	default:
		return key.String(), nil
	}
}

func (e *encoder) record(p *plan, v reflect.Value) (storage.Value, error) {
	if err := e.open(0); err != nil {
		return storage.Value{}, err
	}
	// The keys are a prefix of the plan's until a field is left out.
	keys, values := p.names[:0:0], make([]storage.Value, 0, len(p.fields))
	for i := range p.fields {
		f := &p.fields[i]
		fv := f.in(v, false)
		if !fv.IsValid() || f.omits(fv) || e.view == viewWritten && fv.IsZero() {
			continue
		}
		value, err := e.field(f.name, f.plan, fv)
		switch {
		case err != nil:
			return storage.Value{}, err
		case !value.Exists():
			continue
		case len(keys) == i:
			keys = p.names[: i+1 : i+1]
		case len(keys) == cap(keys):
			keys = append(append(make([]string, 0, len(keys)+len(p.fields)-i), keys...), f.name)
		default:
			keys = append(keys, f.name)
		}
		values = append(values, value)
	}
	return e.seal(keys, values), nil
}

// field encodes a child of a map, and accounts for its key.
func (e *encoder) field(key string, p *plan, v reflect.Value) (storage.Value, error) {
	value, err := e.encode(p, v)
	if err != nil {
		return storage.Value{}, under(key, err)
	}
	if value.Exists() {
		err = e.grow(1 + len(key))
	}
	return value, err
}

func marshalText(v reflect.Value) (string, error) {
	if t, ok := reflect.TypeAssert[*time.Time](v.Addr()); ok {
		text, err := timeText(*t)
		if err != nil {
			return "", cannotStore(v.Type(), err)
		}
		return text, nil
	}
	text, err := as[encoding.TextMarshaler](v).MarshalText()
	if err != nil {
		return "", cannotStore(v.Type(), err)
	}
	return string(text), nil
}
