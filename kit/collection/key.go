package collection

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"math/bits"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/record"
)

// A Key orders by its parts in turn: strings, numbers by value, bools, times and bytes, or
// types that are based on those. Rows with equal keys go by their own keys.
type Key []any

type descending struct{ part any }

// Desc returns a part of a [Key] that orders from high to low. A [Query] needs it too.
func Desc(part any) any {
	if d, twice := part.(descending); twice {
		return d.part
	}
	return descending{part}
}

// A key is stored as a string that sorts as it does. Each part is a tag, its bytes with
// the lowest escaped, and partEnd; all of it is inverted if it descends.
const (
	partEnd = 0x01
	escape  = 0x02
	keyEnd  = 0x03 // below every tag, so that a shorter key comes first

	tagBool   = 0x10
	tagNumber = 0x11
	tagTime   = 0x12
	tagString = 0x13
	tagBytes  = 0x14
	// tagFaulty stands for the rest of a key that cannot be stored.
	tagFaulty = 0x80
	// faultyMark is that tag as a string.
	faultyMark = "\x80"
)

// appendKey appends the parts of k, up to any that has no order.
func appendKey(b []byte, k Key) ([]byte, error) {
	for _, part := range k {
		start := len(b)
		d, descends := part.(descending)
		if descends {
			part = d.part
		}
		var ok bool
		if b, ok = appendPart(b, part); !ok {
			return b[:start], fmt.Errorf("%w: a key has the part %.40v of type %T, which has no order", tarn.ErrType, part, part)
		}
		for i := start; descends && i < len(b); i++ {
			b[i] = ^b[i]
		}
	}
	return b, nil
}

func appendPart(b []byte, part any) (_ []byte, ordered bool) {
	var room [12]byte
	if t, ok := part.(time.Time); ok {
		instant := binary.BigEndian.AppendUint64(room[:0], uint64(t.Unix())^1<<63)
		return appendTagged(b, tagTime, bytes.TrimRight(binary.BigEndian.AppendUint32(instant, uint32(t.Nanosecond())), "\x00")), true
	}
	switch v := reflect.ValueOf(part); {
	case v.Kind() == reflect.String:
		return appendTagged(b, tagString, v.String()), true
	case v.CanInt():
		return appendTagged(b, tagNumber, appendInteger(room[:0], v.Int() < 0, uint64(v.Int()))), true
	case v.CanUint():
		return appendTagged(b, tagNumber, appendInteger(room[:0], false, v.Uint())), true
	case v.CanFloat() && !math.IsNaN(v.Float()):
		return appendTagged(b, tagNumber, appendNumber(room[:0], v.Float(), 0)), true
	case v.Kind() == reflect.Bool:
		return appendTagged(b, tagBool, strconv.FormatBool(v.Bool())[:1]), true
	case v.Kind() == reflect.Slice && v.Type().Elem().Kind() == reflect.Uint8:
		return appendTagged(b, tagBytes, v.Bytes()), true
	case v.Kind() == reflect.Struct && v.CanConvert(reflect.TypeFor[time.Time]()):
		return appendPart(b, v.Convert(reflect.TypeFor[time.Time]()).Interface())
	}
	return b, false
}

// appendInteger splits an integer, in two's complement, into the float at or below it and the rest.
func appendInteger(b []byte, negative bool, n uint64) []byte {
	magnitude := n
	if negative {
		magnitude = -n
	}
	rest := n & (1<<max(bits.Len64(magnitude)-53, 0) - 1)
	if negative {
		return appendNumber(b, float64(int64(n-rest)), uint16(rest))
	}
	return appendNumber(b, float64(n-rest), uint16(rest))
}

func appendNumber(b []byte, f float64, rest uint16) []byte {
	order := math.Float64bits(math.Abs(f)) | 1<<63
	if f < 0 {
		order = -order & (1<<63 - 1)
	}
	return bytes.TrimRight(binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint64(b, order), rest), "\x00")
}

func appendTagged[S string | []byte](b []byte, tag byte, s S) []byte {
	b = append(b, tag)
	for i := range len(s) {
		if s[i] <= escape {
			b = append(b, escape, s[i]+escape+1)
		} else {
			b = append(b, s[i])
		}
	}
	return append(b, partEnd)
}

// nextPart returns where the part that begins at i ends, or -1 if no whole part begins there.
func nextPart(key string, i int) int {
	if i >= len(key) || key[i] == keyEnd || key[i] == tagFaulty {
		return -1
	}
	end := byte(partEnd)
	if key[i] > tagFaulty {
		end = ^end
	}
	if n := strings.IndexByte(key[i+1:], end); n >= 0 {
		return i + n + 2
	}
	return -1
}

// above returns the least bound that is above all the strings with a prefix.
func above(prefix string) string { return string(record.Under(record.Key(prefix)).Hi) }
