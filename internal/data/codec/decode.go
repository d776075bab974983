package codec

import (
	"encoding"
	"errors"
	"math/big"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/tarn-go/tarn/storage"
)

// A decoder fills in one Go value. Every destination that it is given is
// addressable and zero.
type decoder struct {
	links Links
	depth int
	// spent is roughly the Size of what has been read. Links let a few small
	// documents stand for a value of any size.
	spent int
	// following holds the links whose targets are being decoded.
	following []visit
}

func (d *decoder) decode(p *plan, v storage.Value, dst reflect.Value) error {
	switch {
	case p.decodeAs == formValue:
		*as[*storage.Value](dst) = v
		return nil
	case p.decodeAs.isScalar() && setScalar(p.decodeAs, v, dst):
		return d.spend(v.Size())
	case p.ignores(v):
		return nil
	case v.Kind() == storage.KindLink && !p.keepsLinks:
		target, err := d.follow(v, p.typ)
		if err != nil {
			return err
		}
		err = d.decode(p, target, dst)
		d.leaveLink()
		return err
	}

	switch p.decodeAs {
	case formPointer:
		dst.Set(reflect.New(p.elem.typ))
		return d.decode(p.elem, v, dst.Elem())
	case formAny:
		x, err := d.dynamic(v)
		if err == nil {
			dst.Set(reflect.ValueOf(x))
		}
		return err
	case formJSON:
		return d.unmarshalJSON(p, v, dst)
	default:
	}

	if err := d.open(v); err != nil {
		return err
	}
	err := d.content(p, v, dst)
	d.close(v)
	return err
}

// ignores reports whether v leaves a destination zero. UnmarshalJSON is given
// null, as that is how an optional field tells it from absent.
func (p *plan) ignores(v storage.Value) bool {
	return !v.Exists() || v.Kind() == storage.KindNull && p.decodeAs != formJSON
}

// open accounts for v, though not for what its children hold, and close ends it.
func (d *decoder) open(v storage.Value) error {
	if v.Depth() == 0 {
		return d.spend(v.Size())
	}
	if d.depth++; d.depth > storage.MaxDepth {
		return tooDeep()
	}
	return d.spend(1 + v.Len())
}

func (d *decoder) close(v storage.Value) {
	if v.Depth() > 0 {
		d.depth--
	}
}

func (d *decoder) spend(bytes int) error {
	if bytes > storage.MaxTxBytes-d.spent {
		return failf(storage.ErrTooLarge, "with its links followed, larger than MaxTxBytes (%d)", storage.MaxTxBytes)
	}
	d.spent += bytes
	return nil
}

func (d *decoder) content(p *plan, v storage.Value, dst reflect.Value) error {
	f, kind := p.decodeAs, v.Kind()
	if f == formText && kind != storage.KindString && p.encodeAs != formText {
		f = p.shape // with no MarshalText, that is how it was written
	}
	switch {
	case kind == storage.KindList && (f == formSlice || f == formBytes):
		makeSlice(dst, v.Len())
		return d.list(p, v, dst)
	case kind == storage.KindList && f == formArray:
		return d.list(p, v, dst)
	case kind == storage.KindMap && f == formMap:
		return d.dictionary(p, v, dst)
	case kind == storage.KindMap && f == formStruct:
		return d.record(p, v, dst)
	case kind == storage.KindLink && f == formLink:
		return d.bind(v, dst)
	case kind == storage.KindString && f == formText:
		text, _ := v.AsString()
		return refused(v, p.typ, unmarshalText(text, dst))
	case kind == storage.KindString && f == formQuoted:
		return unquote(v, dst)
	case setLeaf(f, v, dst), f != p.decodeAs && setScalar(f, v, dst):
		return nil
	}
	return mismatch(v, p.typ)
}

// makeSlice makes the nil slice dst n long. Growing it in place saves the
// allocation of a header, but would leave an empty one nil.
func makeSlice(dst reflect.Value, n int) {
	if n == 0 {
		dst.Set(reflect.MakeSlice(dst.Type(), 0, 0))
		return
	}
	dst.Grow(n)
	dst.SetLen(n)
}

// setScalar stores v in dst if it fits. It does not let dst escape.
func setScalar(f form, v storage.Value, dst reflect.Value) bool {
	switch f {
	case formBool:
		b, ok := v.AsBool()
		dst.SetBool(b)
		return ok
	case formInt:
		i, ok := exactInt(v)
		dst.SetInt(i)
		return ok && !dst.OverflowInt(i)
	case formUint:
		u, ok := exactUint(v)
		dst.SetUint(u)
		return ok && !dst.OverflowUint(u)
	case formFloat:
		return setFloat(v, dst)
	case formString:
		s, ok := v.AsString()
		dst.SetString(s)
		return ok
	default:
		return false
	}
}

// setLeaf is setScalar for the other forms that have no children.
func setLeaf(f form, v storage.Value, dst reflect.Value) bool {
	switch f {
	case formBytes:
		b, ok := v.AsBytes()
		dst.SetBytes(b)
		return ok
	case formNumber:
		s, ok := numberText(v)
		dst.SetString(s)
		return ok
	case formBigInt:
		return setBigInt(v, as[*big.Int](dst))
	default:
		return false
	}
}

// list fills a slice or an array. Items that an array has no room for are
// ignored, like fields that a struct does not have.
func (d *decoder) list(p *plan, v storage.Value, dst reflect.Value) error {
	for i, item := range v.Items() {
		if i == dst.Len() {
			break
		}
		if err := d.decode(p.elem, item, dst.Index(i)); err != nil {
			return under(strconv.Itoa(i), err)
		}
	}
	return nil
}

func (d *decoder) dictionary(p *plan, v storage.Value, dst reflect.Value) error {
	dst.Set(reflect.MakeMapWithSize(p.typ, v.Len()))
	key, elem := reflect.New(p.key.typ).Elem(), reflect.New(p.elem.typ).Elem()
	for name, value := range v.Fields() {
		key.SetZero()
		elem.SetZero()
		if err := d.spend(len(name)); err != nil {
			return err
		}
		if err := decodeKey(p.key, name, key); err != nil {
			return under(name, failf(storage.ErrType, "stored key does not fit %v: %w", p.key.typ, err))
		}
		if err := d.decode(p.elem, value, elem); err != nil {
			return under(name, err)
		}
		dst.SetMapIndex(key, elem)
	}
	return nil
}

func decodeKey(p *plan, name string, key reflect.Value) error {
	switch p.decodeAs {
	case formString:
		key.SetString(name)
		return nil
	case formInt:
		i, err := strconv.ParseInt(name, 10, p.typ.Bits())
		key.SetInt(i)
		return err
	case formUint:
		u, err := strconv.ParseUint(name, 10, p.typ.Bits())
		key.SetUint(u)
		return err
	case formText:
		err := unmarshalText(name, key)
		if err != nil && (p.encodeAs == formInt || p.encodeAs == formUint) {
			// With no MarshalText, it was written as a number.
			return decodeKey(&plan{typ: p.typ, decodeAs: p.encodeAs}, name, key)
		}
		return err
	default:
		return errors.New("it has no UnmarshalText method")
	}
}

func (d *decoder) record(p *plan, v storage.Value, dst reflect.Value) error {
	matched := 0
	for i := range p.fields {
		f := &p.fields[i]
		if value := v.Child(f.name); value.Exists() {
			matched++
			if err := d.decode(f.plan, value, f.in(dst, true)); err != nil {
				return under(f.name, err)
			}
		}
	}
	if matched == len(p.fields) || matched == v.Len() {
		return nil
	}
	return d.foldedFields(p, v, dst)
}

// foldedFields gives each key that names no field to the first field that it
// names but for case, unless that field has a key of its very own.
func (d *decoder) foldedFields(p *plan, v storage.Value, dst reflect.Value) error {
	for key, value := range v.Fields() {
		if _, exact := slices.BinarySearch(p.names, key); exact {
			continue
		}
		var first *field
		for i := range p.fields {
			f := &p.fields[i]
			if strings.EqualFold(f.name, key) && (first == nil || slices.Compare(f.index, first.index) < 0) {
				first = f
			}
		}
		if first == nil || v.Child(first.name).Exists() {
			continue
		}
		fv := first.in(dst, true)
		fv.SetZero()
		if err := d.decode(first.plan, value, fv); err != nil {
			return under(key, err)
		}
	}
	return nil
}

// dynamic decodes v for an empty interface.
func (d *decoder) dynamic(v storage.Value) (_ any, err error) {
	if v.Kind() == storage.KindLink {
		if v, err = d.follow(v, reflect.TypeFor[any]()); err != nil {
			return nil, err
		}
		defer d.leaveLink()
	}
	if err := d.open(v); err != nil {
		return nil, err
	}
	defer d.close(v)

	switch v.Kind() {
	case storage.KindList:
		items := make([]any, v.Len())
		for i, item := range v.Items() {
			if items[i], err = d.dynamic(item); err != nil {
				return nil, under(strconv.Itoa(i), err)
			}
		}
		return items, nil
	case storage.KindMap:
		fields := make(map[string]any, v.Len())
		for key, value := range v.Fields() {
			if err := d.spend(len(key)); err != nil {
				return nil, err
			}
			if fields[key], err = d.dynamic(value); err != nil {
				return nil, under(key, err)
			}
		}
		return fields, nil
	default:
		return dynamicScalar(v), nil
	}
}

func dynamicScalar(v storage.Value) any {
	if s, ok := v.AsString(); ok {
		return s
	}
	if i, ok := v.AsInt(); ok {
		return i
	}
	if u, ok := v.AsUint(); ok {
		return u
	}
	if f, ok := v.AsFloat(); ok {
		return f
	}
	if b, ok := v.AsBool(); ok {
		return b
	}
	if b, ok := v.AsBytes(); ok {
		return b
	}
	return nil
}

func unmarshalText(text string, dst reflect.Value) error {
	return as[encoding.TextUnmarshaler](dst).UnmarshalText([]byte(text))
}
