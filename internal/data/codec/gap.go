package codec

import (
	"encoding/base64"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/tarn-go/tarn/storage"
)

// A gap is a part of a value that JSON cannot carry to an UnmarshalJSON method.
// The method is given a stand-in, and the part is put in its place afterwards.
type gap struct {
	path           []string
	value, standIn storage.Value
}

func (g gap) hasLinks() bool { return g.value.HasLinks() }

// maxExactFloat is the integer up to which a float64 holds them all.
const maxExactFloat = 1 << 53

// standInFor returns the stand-in for v, which p wrote, if it needs one.
func standInFor(p *plan, v storage.Value) (storage.Value, bool) {
	f := p.encodeAs
	if p.decodeAs == formText && f != formText && v.Kind() != storage.KindString {
		return storage.Null(), true // encoding/json gives UnmarshalText only strings
	}
	switch v.Kind() {
	case storage.KindLink:
		return storage.Null(), f == formLink
	case storage.KindFloat:
		x, _ := v.AsFloat()
		largest := math.MaxFloat64
		if p.typ.Kind() == reflect.Float32 {
			largest = math.MaxFloat32
		}
		return storage.Float(math.Copysign(largest, x)), !isFinite(v) && (f == formFloat || f == formAny)
	case storage.KindString:
		s, _ := v.AsString()
		switch {
		case utf8.ValidString(s):
		case p.decodeAs == formText:
			return storage.Null(), true
		case f == formString, f == formAny:
			return storage.String(strings.ToValidUTF8(s, string(utf8.RuneError))), true
		}
	case storage.KindInt:
		i, ok := v.AsInt()
		return v, f == formAny && (!ok || i < -maxExactFloat || i > maxExactFloat)
	case storage.KindBytes:
		if f == formAny {
			raw, _ := v.AsBytes()
			return storage.String(base64.StdEncoding.EncodeToString(raw)), true
		}
	case storage.KindMap:
		return storage.Null(), (f == formMap || f == formAny) && !keysFitJSON(p, v)
	default:
	}
	return storage.Value{}, false
}

// keysFitJSON reports whether encoding/json can read the keys of v as p wrote them.
func keysFitJSON(p *plan, v storage.Value) bool {
	for name := range v.Fields() {
		if !utf8.ValidString(name) {
			return false
		}
		if k := p.key; k != nil && k.decodeAs == formText && k.encodeAs != formText &&
			unmarshalText(name, reflect.New(k.typ).Elem()) != nil {
			return false
		}
	}
	return true
}

// fill puts g in its place within dst, provided that the method has left the
// stand-in there.
func (d *decoder) fill(g gap, p *plan, dst reflect.Value) error {
	switch {
	case p.shape == formPointer:
		if dst.IsNil() {
			dst.Set(reflect.New(p.elem.typ))
		}
		return d.fill(g, p.elem, dst.Elem())
	case p.shape == formAny && !dst.IsNil() && (len(g.path) > 0 || !isJSONScalar(dst.Elem().Type())):
		// The method may have chosen any type to put there.
		content := reflect.New(dst.Elem().Type()).Elem()
		content.Set(dst.Elem())
		err := d.fill(g, planOf(content.Type()), content)
		dst.Set(content)
		return err
	case len(g.path) > 0:
		step := g.path[0]
		g.path = g.path[1:]
		return under(step, d.fillChild(g, p, step, dst))
	case !g.awaits(dst):
		return g.moved()
	case p.decodeAs == formJSON && p.proof != proofNone:
		p = p.bare() // its method has had its turn
	}
	dst.SetZero()
	return d.decode(p, g.value, dst)
}

func (d *decoder) fillChild(g gap, p *plan, step string, dst reflect.Value) error {
	switch p.shape {
	case formStruct:
		if i, ok := slices.BinarySearch(p.names, step); ok {
			return d.fill(g, p.fields[i].plan, p.fields[i].in(dst, true))
		}
	case formSlice, formArray:
		if i, err := strconv.Atoi(step); err == nil && 0 <= i && i < dst.Len() {
			return d.fill(g, p.elem, dst.Index(i))
		}
	case formMap:
		key, elem := reflect.New(p.key.typ).Elem(), reflect.New(p.elem.typ).Elem()
		if decodeKey(p.key, step, key) == nil && dst.MapIndex(key).IsValid() {
			elem.Set(dst.MapIndex(key))
			err := d.fill(g, p.elem, elem)
			dst.SetMapIndex(key, elem)
			return err
		}
	default:
	}
	return g.moved()
}

// isJSONScalar reports whether t is what encoding/json, by itself, puts in an
// interface for a number or a string.
func isJSONScalar(t reflect.Type) bool {
	return t == reflect.TypeFor[float64]() || t == reflect.TypeFor[string]()
}

// awaits reports whether dst holds the stand-in, where that can be told.
func (g gap) awaits(dst reflect.Value) bool {
	if dst.Kind() == reflect.Interface {
		dst = dst.Elem()
	}
	if f, ok := g.standIn.AsFloat(); ok {
		return dst.CanFloat() && dst.Float() == f
	}
	if s, ok := g.standIn.AsString(); ok && dst.Kind() == reflect.String {
		return dst.String() == s
	}
	return true
}

func (g gap) moved() error {
	return failf(storage.ErrType, "stored %v is one that JSON cannot hold, and UnmarshalJSON has moved or changed it", g.value.Kind())
}
