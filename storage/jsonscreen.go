package storage

import (
	"errors"
	"strconv"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

const (
	// A level of $map is three levels of JSON, and a tagged scalar is one more.
	maxJSONNesting = 3*maxNesting + 1
	// A byte is at most three characters of a string, in a link's text.
	maxCharsPerByte = 3
)

// screenJSON refuses, without allocating, text that is sure to be past the
// limits, and text that encoding/json would alter: it replaces what is not
// Unicode, and so might make two keys one. Syntax is left to the decoder.
func screenJSON(data []byte) error {
	if !utf8.Valid(data) {
		return errors.New("invalid UTF-8")
	}
	depth, size := 0, 0 // size is a lower bound
	for len(data) > 0 {
		c := data[0]
		data = data[1:]
		switch c {
		case '[', '{':
			depth++
		case ']', '}':
			depth--
		case ',':
			size++
		case '"':
			chars, rest, err := skipJSONString(data)
			if err != nil {
				return err
			}
			// A string as short as a tag may stand for nothing.
			size += max(0, chars-len(tagAbsent)) / maxCharsPerByte
			data = rest
		}
		switch {
		case depth > maxJSONNesting:
			return errTooDeep
		case size > maxEncodedSize:
			return errTooLong
		}
	}
	return nil
}

// skipJSONString counts the characters up to a closing quote, an escape as one.
func skipJSONString(data []byte) (chars int, rest []byte, err error) {
	for ; len(data) > 0 && data[0] != '"'; chars++ {
		width := 1
		if data[0] == '\\' {
			width = min(2, len(data))
		}
		if r, ok := unicodeEscape(data); ok {
			width = unicodeEscapeLen
			if utf16.IsSurrogate(r) {
				if low, _ := unicodeEscape(data[width:]); utf16.DecodeRune(r, low) == unicode.ReplacementChar {
					return 0, nil, errors.New("unpaired surrogate")
				}
				width += unicodeEscapeLen
			}
		}
		data = data[width:]
	}
	return chars, data[min(1, len(data)):], nil
}

const unicodeEscapeLen = len(`\u0000`)

// unicodeEscape reads the \uXXXX that data starts with, if it does.
func unicodeEscape(data []byte) (rune, bool) {
	if len(data) < unicodeEscapeLen || data[0] != '\\' || data[1] != 'u' {
		return 0, false
	}
	unit, err := strconv.ParseUint(string(data[2:unicodeEscapeLen]), 16, 16)
	return rune(unit), err == nil
}
