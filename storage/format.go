package storage

import (
	"bytes"
	"encoding/hex"
	"math"
	"strconv"
)

// maxFormatBytes is about where String gives up.
const maxFormatBytes = 1 << 20

// String returns v for people to read: like compact JSON, with absent, NaN,
// bytes(00ff) and link(shop:total) spelled so. It is safe to print to a
// terminal. What lies past a mebibyte of text, or far past [MaxDepth], is left
// out and marked "...".
func (v Value) String() string { return string(v.appendFormatted(nil, 0)) }

func (v Value) appendFormatted(b []byte, depth int) []byte {
	if !v.isContainer() {
		if (v.kind == KindString || v.kind == KindBytes) && v.n > maxFormatBytes {
			return append(textValue(v.kind, v.text()[:maxFormatBytes]).appendLiteral(b), "..."...)
		}
		return v.appendLiteral(b)
	}
	brackets := "[]"
	if v.kind == KindMap {
		brackets = "{}"
	}
	b = append(b, brackets[0])
	for key, child := range v.container().all {
		if depth == maxNesting || len(b) > maxFormatBytes {
			b = append(b, "..."...)
			break
		}
		if v.kind == KindMap {
			b = append(String(key).appendFormatted(b, depth), ':')
		}
		b = append(child.appendFormatted(b, depth+1), ',')
	}
	return closeWith(b, brackets[1])
}

// appendLiteral appends anything but a list or a map: as JSON, if JSON has it.
func (v Value) appendLiteral(b []byte) []byte {
	switch v.kind {
	case KindBool:
		return strconv.AppendBool(b, v.n != 0)
	case KindInt:
		if i, ok := v.AsInt(); ok {
			return strconv.AppendInt(b, i, 10)
		}
		return strconv.AppendUint(b, v.n, 10)
	case KindFloat:
		return appendFloat(b, math.Float64frombits(v.n))
	case KindString:
		return appendQuoted(b, v.text())
	case KindBytes:
		return append(hex.AppendEncode(append(b, "bytes("...), []byte(v.text())), ')')
	case KindLink:
		return append(b, "link("+v.target().String()+")"...)
	default:
		return append(b, v.kind.String()...)
	}
}

// appendFloat appends f so that it cannot be taken for an integer.
func appendFloat(b []byte, f float64) []byte {
	if abs := math.Abs(f); math.IsNaN(f) || abs >= 1e21 || abs != 0 && abs < 1e-6 {
		return strconv.AppendFloat(b, f, 'e', -1, 64)
	}
	start := len(b)
	b = strconv.AppendFloat(b, f, 'f', -1, 64)
	if bytes.IndexByte(b[start:], '.') < 0 {
		b = append(b, ".0"...)
	}
	return b
}
