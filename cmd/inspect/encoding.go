package main

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"unicode/utf16"
	"unicode/utf8"
)

// asUTF8 decodes JSON text. That begins with a byte-order mark or with ASCII,
// so its first bytes tell UTF-8, UTF-16 and UTF-32 apart. A mark is left in.
func asUTF8(r io.Reader) io.ByteReader {
	in := bufio.NewReaderSize(r, 64<<10)
	head, _ := in.Peek(4) // reading meets any error again
	starts := func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) }
	zero := func(i int) bool { return i < len(head) && head[i] == 0 }
	switch {
	case zero(0) && zero(1):
		return &wideText{in: in, size: 4, bigEndian: true}
	case zero(2) && zero(3):
		return &wideText{in: in, size: 4}
	case zero(0) || starts("\xfe\xff"):
		return &wideText{in: in, size: 2, bigEndian: true}
	case zero(1) || starts("\xff\xfe"):
		return &wideText{in: in, size: 2}
	}
	return in
}

// wideText reads UTF-16 or UTF-32 as UTF-8. Where other decoders put U+FFFD, it
// puts an invalid byte, so that damage is refused and not stored.
type wideText struct {
	in        *bufio.Reader
	size      int
	bigEndian bool

	buffer  [utf8.UTFMax]byte
	pending []byte
}

func (w *wideText) ReadByte() (byte, error) {
	if len(w.pending) == 0 {
		r, err := w.unit()
		if err != nil {
			return 0, err
		}
		if w.size == 2 && utf16.IsSurrogate(r) {
			low, _ := w.unit()
			if r = utf16.DecodeRune(r, low); r == utf8.RuneError {
				r = -1
			}
		}
		if !utf8.ValidRune(r) {
			return 0xff, nil
		}
		w.pending = utf8.AppendRune(w.buffer[:0], r)
	}
	b := w.pending[0]
	w.pending = w.pending[1:]
	return b, nil
}

// unit returns the next code unit, or -1 for a part of one.
func (w *wideText) unit() (r rune, err error) {
	b := w.buffer[:w.size]
	if _, err = io.ReadFull(w.in, b); errors.Is(err, io.ErrUnexpectedEOF) {
		return -1, nil
	}
	for i := range b {
		if !w.bigEndian {
			i = len(b) - 1 - i
		}
		r = r<<8 | rune(b[i])
	}
	return r, err
}
