package codec

// Types with JSON methods speak plain JSON. The tags of Value.MarshalJSON mean
// nothing here, so JSON from outside can never become a link.
//
// A number that neither an integer nor a float holds is stored as bytes that
// spell it. JSON yields no other bytes, so it comes back as it was.

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"io"
	"math"
	"reflect"
	"strconv"
	"unicode/utf8"

	"github.com/tarn-go/tarn/storage"
)

var errNotUTF8 = errors.New("JSON cannot hold invalid UTF-8")

func (e *encoder) marshalJSON(p *plan, v reflect.Value) (storage.Value, error) {
	text, err := as[json.Marshaler](v).MarshalJSON()
	if err != nil {
		return storage.Value{}, cannotStore(p.typ, err)
	}
	if !utf8.Valid(text) {
		return storage.Value{}, cannotStore(p.typ, errNotUTF8)
	}
	dec := json.NewDecoder(bytes.NewReader(text))
	dec.UseNumber()
	out, err := e.readJSON(p, dec)
	if err != nil {
		return storage.Value{}, err
	}
	if _, err := dec.Token(); !errors.Is(err, io.EOF) {
		return storage.Value{}, cannotStore(p.typ, errors.New("text after the end of its JSON"))
	}
	return out, nil
}

// readJSON goes token by token, so that the limits stop it early.
func (e *encoder) readJSON(p *plan, dec *json.Decoder) (storage.Value, error) {
	token, err := dec.Token()
	if err != nil {
		return storage.Value{}, cannotStore(p.typ, err)
	}
	switch x := token.(type) {
	case json.Delim:
		return e.readJSONContainer(p, dec, x == '{')
	case bool:
		return storage.Bool(x), nil
	case string:
		return e.leaf(storage.String(x))
	case json.Number:
		if v, ok := parseNumber(string(x)); ok {
			return e.leaf(v)
		}
		return e.leaf(storage.Bytes([]byte(x)))
	}
	return storage.Null(), nil
}

func (e *encoder) readJSONContainer(p *plan, dec *json.Decoder, isObject bool) (storage.Value, error) {
	if err := e.open(0); err != nil {
		return storage.Value{}, err
	}
	var keys []string
	var values []storage.Value
	if isObject {
		keys = []string{}
	}
	for dec.More() {
		if isObject {
			key, err := e.readJSON(p, dec)
			if err != nil {
				return storage.Value{}, err
			}
			name, _ := key.AsString()
			keys = append(keys, name)
		}
		value, err := e.readJSON(p, dec)
		if err == nil {
			err = e.grow(1)
		}
		if err != nil {
			return storage.Value{}, err
		}
		values = append(values, value)
	}
	if _, err := dec.Token(); err != nil {
		return storage.Value{}, cannotStore(p.typ, err)
	}
	return e.seal(keys, values), nil
}

func (d *decoder) unmarshalJSON(p *plan, v storage.Value, dst reflect.Value) error {
	text, err := d.appendJSON(nil, v, p.typ)
	if err != nil {
		return err
	}
	if u := as[json.Unmarshaler](dst); u != nil {
		return refused(v, p.typ, u.UnmarshalJSON(text))
	}
	return refused(v, p.typ, json.Unmarshal(text, dst.Addr().Interface()))
}

// appendJSON appends v, with its links followed, for the type into to read.
func (d *decoder) appendJSON(b []byte, v storage.Value, into reflect.Type) (_ []byte, err error) {
	if v.Kind() == storage.KindLink {
		if d.links == nil {
			return nil, mismatch(v, into)
		}
		// Like an empty interface, JSON takes all that is there.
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
		b = append(b, '[')
		for i, item := range v.Items() {
			if b, err = d.appendJSON(b, item, into); err != nil {
				return nil, under(strconv.Itoa(i), err)
			}
			b = append(b, ',')
		}
		return append(bytes.TrimSuffix(b, []byte{','}), ']'), nil
	case storage.KindMap:
		b = append(b, '{')
		for key, value := range v.Fields() {
			if b, err = d.appendJSON(b, storage.String(key), into); err == nil {
				b, err = d.appendJSON(append(b, ':'), value, into)
			}
			if err != nil {
				return nil, under(key, err)
			}
			b = append(b, ',')
		}
		return append(bytes.TrimSuffix(b, []byte{','}), '}'), nil
	default:
		return appendJSONScalar(b, v, into)
	}
}

func appendJSONScalar(b []byte, v storage.Value, into reflect.Type) ([]byte, error) {
	if isNothing(v) {
		return append(b, "null"...), nil
	}
	if f, _ := v.AsFloat(); math.IsNaN(f) || math.IsInf(f, 0) {
		return nil, mismatch(v, into)
	}
	if s, _ := v.AsString(); !utf8.ValidString(s) {
		return nil, refused(v, into, errNotUTF8)
	}
	if raw, ok := v.AsBytes(); ok {
		if _, fits := parseNumber(string(raw)); !fits && isNumber(string(raw)) {
			return append(b, raw...), nil
		}
		return append(base64.StdEncoding.AppendEncode(append(b, '"'), raw), '"'), nil
	}
	text, err := v.MarshalJSON()
	return append(b, text...), refused(v, into, err)
}

// quoted encodes a field tagged ",string": its JSON, as a string.
func (e *encoder) quoted(p *plan, v reflect.Value) (storage.Value, error) {
	if v = reflect.Indirect(v); !v.IsValid() {
		return storage.Null(), nil
	}
	if v.Kind() == reflect.String && !utf8.ValidString(v.String()) {
		return storage.Value{}, cannotStore(p.typ, errNotUTF8)
	}
	text, err := json.Marshal(v.Interface())
	if err != nil {
		return storage.Value{}, cannotStore(p.typ, err)
	}
	return e.leaf(storage.String(string(text)))
}

func unquote(v storage.Value, dst reflect.Value) error {
	text, _ := v.AsString()
	return refused(v, dst.Type(), json.Unmarshal([]byte(text), dst.Addr().Interface()))
}
