package codec

import (
	"cmp"
	"encoding/json"
	"math"
	"math/big"
	"reflect"
	"strconv"
	"strings"

	"github.com/tarn-go/tarn/storage"
)

func exactInt(v storage.Value) (int64, bool) {
	if f, ok := v.AsFloat(); ok {
		return int64(f), f == math.Trunc(f) && -(1<<63) <= f && f < 1<<63
	}
	return v.AsInt()
}

func exactUint(v storage.Value) (uint64, bool) {
	if f, ok := v.AsFloat(); ok {
		return uint64(f), f == math.Trunc(f) && 0 <= f && f < 1<<64
	}
	return v.AsUint()
}

// setFloat rounds a float to the precision of dst, but never an integer.
func setFloat(v storage.Value, dst reflect.Value) bool {
	if f, ok := v.AsFloat(); ok {
		dst.SetFloat(f)
		return math.IsInf(dst.Float(), 0) == math.IsInf(f, 0)
	}
	if i, ok := v.AsInt(); ok {
		dst.SetFloat(float64(i))
		back, ok := exactInt(storage.Float(dst.Float()))
		return ok && back == i
	}
	if u, ok := v.AsUint(); ok {
		dst.SetFloat(float64(u))
		back, ok := exactUint(storage.Float(dst.Float()))
		return ok && back == u
	}
	if text, ok := longNumber(v); ok {
		f, err := strconv.ParseFloat(text, dst.Type().Bits())
		dst.SetFloat(f)
		return err == nil && (!isInteger(text) || text == strconv.FormatFloat(f, 'f', 0, 64) ||
			text == strconv.FormatFloat(f, 'f', -1, 64))
	}
	return false
}

// longNumber returns the number in v, if v is the bytes that stand for a number
// of JSON that neither an integer nor a float holds.
func longNumber(v storage.Value) (string, bool) {
	raw, _ := v.AsBytes()
	text := string(raw)
	if !isNumber(text) {
		return "", false
	}
	_, fits := parseNumber(text)
	return text, !fits
}

// paddedFloat returns the float that text spells in more digits than it needs, as
// C's "%.17g" does.
func paddedFloat(text string) (float64, bool) {
	f, err := strconv.ParseFloat(text, 64)
	digits := significand(text)
	return f, err == nil && !isInteger(text) && digits == significand(strconv.FormatFloat(f, 'e', len(digits)-1, 64))
}

func isInteger(number string) bool { return !strings.ContainsAny(number, ".eE") }

// number encodes n as an integer or a float if one holds it, and otherwise as a
// string.
func (e *encoder) number(p *plan, n json.Number) (storage.Value, error) {
	text := cmp.Or(string(n), "0")
	if !isNumber(text) {
		return storage.Value{}, failf(storage.ErrType, "cannot store %v %q", p.typ, text)
	}
	if v, ok := parseNumber(text); ok {
		return e.leaf(v)
	}
	return e.leaf(storage.String(text))
}

func (e *encoder) bigInt(p *plan, i *big.Int) (storage.Value, error) {
	const maxBitsPerDigit = 4
	if i.BitLen()/maxBitsPerDigit > storage.MaxDocumentBytes {
		return storage.Value{}, tooLong()
	}
	return e.number(p, json.Number(i.String()))
}

// numberText is the reverse of encoder.number.
func numberText(v storage.Value) (string, bool) {
	text, ok := v.AsString()
	if v.Kind() == storage.KindInt || v.Kind() == storage.KindFloat {
		text, ok = v.String(), true
	}
	if v.Kind() == storage.KindBytes {
		return longNumber(v)
	}
	return text, ok && isNumber(text)
}

func setBigInt(v storage.Value, dst *big.Int) bool {
	text, ok := numberText(v)
	if !ok {
		return false
	}
	if f, ok := v.AsFloat(); ok {
		_, accuracy := big.NewFloat(f).Int(dst)
		return accuracy == big.Exact && f == math.Trunc(f)
	}
	_, ok = dst.SetString(text, 10)
	return ok
}

// isNumber reports whether s is a JSON number and nothing more.
func isNumber(s string) bool {
	isDigit := func(c byte) bool { return '0' <= c && c <= '9' }
	return s != "" && (s[0] == '-' || isDigit(s[0])) && isDigit(s[len(s)-1]) && json.Valid([]byte(s))
}

// parseNumber returns the value of a JSON number, unless it would come back as
// another number.
func parseNumber(s string) (storage.Value, bool) {
	if isInteger(s) && s != "-0" {
		if i, err := strconv.ParseInt(s, 10, 64); err == nil {
			return storage.Int(i), true
		}
		u, err := strconv.ParseUint(s, 10, 64)
		return storage.Uint(u), err == nil
	}
	f, err := strconv.ParseFloat(s, 64)
	return storage.Float(f), err == nil && significand(s) == significand(strconv.FormatFloat(f, 'e', -1, 64))
}

// significand returns the significant digits of a number.
func significand(s string) string {
	if i := strings.IndexAny(s, "eE"); i >= 0 {
		s = s[:i]
	}
	return strings.Trim(strings.Replace(s, ".", "", 1), "-0")
}
