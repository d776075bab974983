package codec

// A type that has UnmarshalJSON and no MarshalJSON is stored by its fields, and
// read through its method. The method expects what encoding/json would have
// written, so the JSON is spelled by the types of those fields. Where a value is
// of another form, as an older version of the type left it, it is spelled as it is.

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"math"
	"reflect"
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/tarn-go/tarn/storage"
)

// A spelling is the JSON of one value, in the making.
type spelling struct {
	into reflect.Type
	text []byte
	path []string
	gaps []gap
	// typed is whether the type of a field has made a difference.
	typed bool
}

func (d *decoder) unmarshalJSON(p *plan, v storage.Value, dst reflect.Value) error {
	s := spelling{into: p.typ}
	if err := d.spell(&s, p, v); err != nil {
		return err
	}
	err := s.feed(v, dst)
	for i := 0; err == nil && i < len(s.gaps); i++ {
		err = d.fill(s.gaps[i], p, dst)
	}
	if err == nil || !s.typed || slices.ContainsFunc(s.gaps, gap.hasLinks) {
		return err
	}
	// An older form may have had another type under the same name.
	dst.SetZero()
	if plain := (spelling{into: p.typ}); d.spell(&plain, nil, v) == nil && plain.feed(v, dst) == nil {
		return nil
	}
	return err
}

func (s *spelling) feed(v storage.Value, dst reflect.Value) error {
	if u := as[json.Unmarshaler](dst); u != nil {
		return refused(v, s.into, u.UnmarshalJSON(s.text))
	}
	return refused(v, s.into, json.Unmarshal(s.text, dst.Addr().Interface()))
}

// spell appends v, with its links followed. p is the plan that wrote v, if it is known.
func (d *decoder) spell(s *spelling, p *plan, v storage.Value) (err error) {
	for p != nil && p.encodeAs == formPointer {
		p = p.elem
	}
	if p != nil && !isNothing(v) {
		if standIn, isGap := standInFor(p, v); isGap {
			s.gaps, s.typed = append(s.gaps, gap{slices.Clone(s.path), v, standIn}), true
			p, v = nil, standIn
		} else if text, ok := spellByType(p, v); ok {
			s.text, s.typed = append(s.text, text...), true
			return d.spend(v.Size())
		}
	}
	if v.Kind() == storage.KindLink {
		if d.links == nil {
			return mismatch(v, s.into)
		}
		// Like an empty interface, JSON takes all that is there.
		if v, err = d.follow(v, reflect.TypeFor[any]()); err != nil {
			return err
		}
		defer d.leaveLink()
		p = nil
	}
	if err := d.open(v); err != nil {
		return err
	}
	defer d.close(v)

	switch v.Kind() {
	case storage.KindList:
		return d.spellList(s, p, v)
	case storage.KindMap:
		return d.spellMap(s, p, v)
	default:
		s.text, err = appendJSONScalar(s.text, v, s.into)
		return err
	}
}

func (d *decoder) spellList(s *spelling, p *plan, v storage.Value) error {
	s.text = append(s.text, '[')
	for i, item := range v.Items() {
		if err := d.spellChild(s, p, strconv.Itoa(i), item); err != nil {
			return err
		}
	}
	s.text = append(bytes.TrimSuffix(s.text, []byte{','}), ']')
	return nil
}

func (d *decoder) spellMap(s *spelling, p *plan, v storage.Value) error {
	s.text = append(s.text, '{')
	for key, value := range v.Fields() {
		if err := d.spell(s, nil, storage.String(key)); err != nil {
			return under(key, err)
		}
		s.text = append(s.text, ':')
		if err := d.spellChild(s, p, key, value); err != nil {
			return err
		}
	}
	s.text = append(bytes.TrimSuffix(s.text, []byte{','}), '}')
	return nil
}

func (d *decoder) spellChild(s *spelling, parent *plan, step string, v storage.Value) error {
	s.path = append(s.path, step)
	err := d.spell(s, parent.child(step), v)
	s.path, s.text = s.path[:len(s.path)-1], append(s.text, ',')
	return under(step, err)
}

// child returns the plan by which p writes the child at step, or nil.
func (p *plan) child(step string) *plan {
	if p == nil {
		return nil
	}
	switch p.encodeAs {
	case formAny:
		return p
	case formSlice, formArray, formMap:
		return p.elem
	case formStruct:
		if i, ok := slices.BinarySearch(p.names, step); ok {
			return p.fields[i].plan
		}
	default:
	}
	return nil
}

// spellByType returns the JSON of v where p's type has its own way to spell it.
func spellByType(p *plan, v storage.Value) ([]byte, bool) {
	switch f, kind := p.encodeAs, v.Kind(); {
	case f == formValue:
		text, err := v.MarshalJSON()
		return text, err == nil
	case kind == storage.KindString && (f == formBigInt || f == formNumber):
		text, ok := numberText(v)
		return []byte(text), ok
	case kind == storage.KindBytes && f == formBytes:
		return appendBase64(nil, v), true
	}
	return nil, false
}

func appendJSONScalar(b []byte, v storage.Value, into reflect.Type) ([]byte, error) {
	if isNothing(v) {
		return append(b, "null"...), nil
	}
	if !isFinite(v) {
		return nil, mismatch(v, into)
	}
	if s, _ := v.AsString(); !utf8.ValidString(s) {
		return nil, refused(v, into, errNotUTF8)
	}
	if v.Kind() == storage.KindBytes {
		if text, ok := longNumber(v); ok {
			return append(b, text...), nil
		}
		return appendBase64(b, v), nil
	}
	text, err := v.MarshalJSON()
	return append(b, text...), refused(v, into, err)
}

func appendBase64(b []byte, v storage.Value) []byte {
	raw, _ := v.AsBytes()
	return append(base64.StdEncoding.AppendEncode(append(b, '"'), raw), '"')
}

// isFinite reports whether v is anything but NaN or an infinity.
func isFinite(v storage.Value) bool {
	f, _ := v.AsFloat()
	return !math.IsNaN(f) && !math.IsInf(f, 0)
}
