package storage

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// What JSON cannot say is an object with one of these as its only key.
const (
	tagAbsent = "$absent"
	tagBytes  = "$bytes"
	tagFloat  = "$float"
	tagLink   = "$link"
	tagMap    = "$map"
	tagText   = "$text"
)

func isTag(key string) bool {
	switch key {
	case tagAbsent, tagBytes, tagFloat, tagLink, tagMap, tagText:
		return true
	}
	return false
}

// MarshalJSON returns v as JSON that [Value.UnmarshalJSON] reads back exactly.
// Integers keep every digit, and a float always has a point or an exponent.
// What JSON lacks is tagged:
//
//	{"$absent":true}
//	{"$bytes":"AAE="}         in base64
//	{"$float":"NaN"}          or "+Inf" or "-Inf"
//	{"$link":"shop:total"}    see [Address.String]
//	{"$text":"/w=="}          a string that is not UTF-8, in base64
//	{"$map":[["$link",1]]}    a map that looks like a tag, or has such a string as a key
//
// It fails where [Value.MarshalCBOR] does.
func (v Value) MarshalJSON() ([]byte, error) {
	if err := v.checkEncodable(); err != nil {
		return nil, err
	}
	return v.appendJSON(make([]byte, 0, v.Size())), nil
}

func (v Value) appendJSON(b []byte) []byte {
	switch v.kind {
	case KindAbsent:
		return append(b, `{"`+tagAbsent+`":true}`...)
	case KindFloat:
		if f, _ := v.AsFloat(); math.IsNaN(f) || math.IsInf(f, 0) {
			return appendTagged(b, tagFloat, v.String())
		}
	case KindString:
		if !utf8.ValidString(v.text()) {
			return appendTagged(b, tagText, base64.StdEncoding.EncodeToString([]byte(v.text())))
		}
	case KindBytes:
		return appendTagged(b, tagBytes, base64.StdEncoding.EncodeToString([]byte(v.text())))
	case KindLink:
		return appendTagged(b, tagLink, v.target().String())
	case KindList:
		b = append(b, '[')
		for _, item := range v.Items() {
			b = append(item.appendJSON(b), ',')
		}
		return closeWith(b, ']')
	case KindMap:
		return v.appendJSONMap(b)
	case KindNull, KindBool, KindInt:
	}
	return v.appendLiteral(b)
}

func (v Value) appendJSONMap(b []byte) []byte {
	if v.fitsJSONObject() {
		b = append(b, '{')
		for key, value := range v.Fields() {
			b = append(appendQuoted(b, key), ':')
			b = append(value.appendJSON(b), ',')
		}
		return closeWith(b, '}')
	}
	b = append(b, `{"`+tagMap+`":[`...)
	for key, value := range v.Fields() {
		b = append(String(key).appendJSON(append(b, '[')), ',')
		b = append(value.appendJSON(b), ']', ',')
	}
	return append(closeWith(b, ']'), '}')
}

func (v Value) fitsJSONObject() bool {
	for key := range v.Fields() {
		if !utf8.ValidString(key) || v.Len() == 1 && isTag(key) {
			return false
		}
	}
	return true
}

func appendTagged(b []byte, tag, content string) []byte {
	b = append(appendQuoted(append(b, '{'), tag), ':')
	return append(appendQuoted(b, content), '}')
}

// closeWith ends a sequence in which a comma follows every element.
func closeWith(b []byte, bracket byte) []byte {
	return append(bytes.TrimSuffix(b, []byte{','}), bracket)
}

// appendQuoted appends s in quotes, safe to print, and as JSON if s is UTF-8.
func appendQuoted(b []byte, s string) []byte {
	b = append(b, '"')
	for len(s) > 0 {
		r, n := utf8.DecodeRuneInString(s)
		switch {
		case r == '"' || r == '\\':
			b = append(b, '\\', s[0])
		case r == '\n':
			b = append(b, `\n`...)
		case r == '\t':
			b = append(b, `\t`...)
		case r == utf8.RuneError && n == 1:
			b = fmt.Appendf(b, `\x%02x`, s[0])
		case unprintable(r):
			for _, unit := range utf16.AppendRune(nil, r) {
				b = fmt.Appendf(b, `\u%04x`, unit)
			}
		default:
			b = append(b, s[:n]...)
		}
		s = s[n:]
	}
	return append(b, '"')
}

// UnmarshalJSON reads any JSON, and the tags of [Value.MarshalJSON]. A number
// is a float if it has a point or an exponent, and otherwise an integer.
// Malformed input, text that is not Unicode and a number out of range are an
// [ErrType]. A value that MarshalJSON would refuse is an [ErrTooLarge].
func (v *Value) UnmarshalJSON(data []byte) error {
	read, err := parseJSON(data)
	switch {
	case errors.Is(err, ErrTooLarge):
		return err
	case err != nil:
		return fmt.Errorf("%w: JSON: %w", ErrType, err)
	}
	*v = read
	return nil
}

func parseJSON(data []byte) (Value, error) {
	if err := screenJSON(data); err != nil {
		return Value{}, err
	}
	dec := json.NewDecoder(bytes.NewReader(data))
	dec.UseNumber()
	var parsed any
	if err := dec.Decode(&parsed); err != nil {
		return Value{}, err
	}
	if _, err := dec.Token(); !errors.Is(err, io.EOF) {
		return Value{}, errors.New("text after the end")
	}
	v, err := fromJSON(parsed)
	if err != nil {
		return Value{}, err
	}
	return v, v.checkEncodable()
}

func fromJSON(parsed any) (v Value, err error) {
	switch x := parsed.(type) {
	case bool:
		return Bool(x), nil
	case string:
		return String(x), nil
	case json.Number:
		return fromJSONNumber(string(x))
	case []any:
		items := make([]Value, len(x))
		for i, item := range x {
			if items[i], err = fromJSON(item); err != nil {
				return Value{}, err
			}
		}
		return keepSlices(nil, items), nil
	case map[string]any:
		keys, values := make([]string, 0, len(x)), make([]Value, 0, len(x))
		for key, content := range x {
			if len(x) == 1 && isTag(key) {
				return fromJSONTag(key, content)
			}
			if v, err = fromJSON(content); err != nil {
				return Value{}, err
			}
			keys, values = append(keys, key), append(values, v)
		}
		return keepSlices(keys, values), nil
	}
	return Null(), nil
}

func fromJSONNumber(s string) (Value, error) {
	switch {
	case strings.ContainsAny(s, ".eE"):
		f, err := strconv.ParseFloat(s, 64)
		return Float(f), err
	case s[0] == '-':
		i, err := strconv.ParseInt(s, 10, 64)
		return Int(i), err
	}
	u, err := strconv.ParseUint(s, 10, 64)
	return Uint(u), err
}

func fromJSONTag(tag string, content any) (Value, error) {
	switch x := content.(type) {
	case bool:
		if tag == tagAbsent && x {
			return Value{}, nil
		}
	case []any:
		if tag == tagMap {
			return fromJSONPairs(x)
		}
	case string:
		switch {
		case tag == tagBytes:
			b, err := base64.StdEncoding.DecodeString(x)
			return Bytes(b), err
		case tag == tagText:
			b, err := base64.StdEncoding.DecodeString(x)
			return String(string(b)), err
		case tag == tagLink:
			to, err := ParseAddress(x)
			return Link(to), err
		case tag == tagFloat && (x == "NaN" || x == "+Inf" || x == "-Inf"):
			f, err := strconv.ParseFloat(x, 64)
			return Float(f), err
		}
	}
	return Value{}, fmt.Errorf("malformed %s", tag)
}

func fromJSONPairs(pairs []any) (Value, error) {
	keys, values := make([]string, len(pairs)), make([]Value, len(pairs))
	for i, parsed := range pairs {
		pair, err := fromJSON(parsed)
		if err != nil {
			return Value{}, err
		}
		key, ok := pair.Child("0").AsString()
		if !ok || pair.kind != KindList || pair.Len() != 2 {
			return Value{}, fmt.Errorf("malformed %s", tagMap)
		}
		keys[i], values[i] = key, pair.Child("1")
	}
	return keepSlices(keys, values), nil
}
