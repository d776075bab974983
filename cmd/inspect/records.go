package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/tarn-go/tarn/storage"
)

// maxRecordText is more than any document can take as JSON.
const maxRecordText = 8 * storage.MaxDocumentBytes

// readRecords calls visit with each object of a JSON array or of JSON Lines, and
// the line on which it starts. Every error about the text names a line.
func readRecords(r io.Reader, visit func(line int, v storage.Value) error) error {
	s := &splitter{in: asUTF8(r), line: 1}
	s.advance()
	var err error
	if s.skipSpace(); s.is('[') {
		err = s.array(visit)
	} else {
		for err == nil && s.err == nil {
			err = s.record(visit)
		}
	}
	if s.err != nil && !errors.Is(s.err, io.EOF) {
		return s.err
	}
	return err
}

// A splitter finds where each record ends, and leaves the parsing to Value.
type splitter struct {
	in   io.ByteReader
	next byte // unless there is an error
	err  error
	line int
	text []byte
}

func (s *splitter) is(b byte) bool { return s.err == nil && s.next == b }

func (s *splitter) advance() {
	last := s.next
	if s.next, s.err = s.in.ReadByte(); last == '\n' || last == '\r' && !s.is('\n') {
		s.line++
	}
}

// skipSpace also skips byte-order marks, which joined files have anywhere, and
// the mark with which DOS ends a file.
func (s *splitter) skipSpace() {
	const mark = "\uFEFF"
	for s.err == nil {
		switch s.next {
		case ' ', '\t', '\r', '\n', '\x1a':
			s.advance()
		case mark[0]:
			for i := range len(mark) {
				if !s.is(mark[i]) {
					s.next, s.err = 0xff, nil // which nothing accepts
					return
				}
				s.advance()
			}
		default:
			return
		}
	}
}

func (s *splitter) array(visit func(int, storage.Value) error) error {
	s.advance()
	s.skipSpace()
	for first := true; !s.is(']'); first = false {
		if !first {
			if !s.is(',') {
				return s.unexpected("a comma or the ] that ends the array")
			}
			s.advance()
			if s.skipSpace(); s.is(']') {
				return failf(errInput, "line %d: %s", s.line, usualSlip(",", "]"))
			}
		}
		if err := s.record(visit); err != nil {
			return err
		}
	}
	s.advance()
	if s.skipSpace(); s.err == nil {
		return s.unexpected("nothing after the array")
	}
	return nil
}

func (s *splitter) unexpected(want string) error {
	found := fmt.Sprintf("%q", s.next)
	switch {
	case s.err != nil:
		found = "the end of the file"
	case s.next >= utf8.RuneSelf:
		found = "other text"
	case s.next == '/':
		found = "a comment, which JSON does not have"
	}
	return failf(errInput, "line %d: expected %s, found %s", s.line, want, found)
}

func (s *splitter) record(visit func(int, storage.Value) error) error {
	if !s.is('{') {
		return s.unexpected("a JSON object")
	}
	start := s.line
	v, err := s.object()
	if err != nil {
		return err
	}
	if err := visit(start, v); err != nil {
		return err
	}
	s.skipSpace()
	return nil
}

func (s *splitter) object() (v storage.Value, err error) {
	start, quoted, escaped := s.line, false, false
	s.text = s.text[:0]
	for depth := 0; s.err == nil && (depth > 0 || len(s.text) == 0); s.advance() {
		switch b := s.next; {
		case len(s.text) == maxRecordText:
			return v, failf(errInput, "line %d: the record is not closed within %s", start, plural(maxRecordText, "byte"))
		case quoted && (b == '\n' || b == '\r'):
			return v, failf(errInput, "line %d: a string is not closed by the end of the line", s.line)
		case quoted:
			quoted, escaped = escaped || b != '"', !escaped && b == '\\'
		case b == '"':
			quoted = true
		case b == '{' || b == '[':
			depth++
		case b == '}' || b == ']':
			depth--
		}
		s.text = append(s.text, s.next)
	}
	if err := v.UnmarshalJSON(s.text); err != nil {
		return v, s.diagnose(start, err)
	}
	return v, nil
}

func (s *splitter) diagnose(start int, err error) error {
	lineOf := func(offset int) int {
		before := strings.ReplaceAll(string(s.text[:max(0, min(offset, len(s.text)))]), "\r\n", "\n")
		return start + strings.Count(before, "\n") + strings.Count(before, "\r")
	}
	for i := 0; i < len(s.text); {
		r, n := utf8.DecodeRune(s.text[i:])
		if r == utf8.RuneError && n == 1 {
			return failf(errInput, "line %d: the text is not valid Unicode; save the file as UTF-8", lineOf(i))
		}
		i += n
	}
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		offset := max(0, min(int(syntax.Offset)-1, len(s.text)))
		cause := cmp.Or(usualSlip(string(s.text[:offset]), string(s.text[offset:])), syntax.Error())
		if at := lineOf(offset); at != start {
			cause = fmt.Sprintf("the record that starts here is broken on line %d: %s", at, cause)
		}
		return failf(errInput, "line %d: %s", start, cause)
	}
	return failf(errInput, "line %d: %s", start, jsonFault(err))
}

// usualSlip names what other programs write and JSON does not allow, if that is
// where the text breaks.
func usualSlip(before, after string) string {
	switch {
	case strings.HasPrefix(after, "NaN"), strings.HasPrefix(after, "Infinity"):
		return `JSON has no NaN or Infinity; write null, or {"$float": "NaN"}, "+Inf" or "-Inf"`
	case strings.HasSuffix(strings.TrimSpace(before), ",") && strings.IndexAny(after, "}]") == 0:
		return "JSON allows no comma before " + after[:1]
	case strings.HasPrefix(after, "/"):
		return "JSON has no comments"
	}
	return ""
}

// jsonFault words an error of [storage.Value.UnmarshalJSON] for the user.
func jsonFault(err error) string {
	if number, ok := errors.AsType[*strconv.NumError](err); ok {
		return fmt.Sprintf("the number %s does not fit in 64 bits; put it in quotes to keep it as text", shorten(number.Num, 40))
	}
	if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) {
		return "the JSON ends too early"
	}
	return strings.TrimPrefix(err.Error(), storage.ErrType.Error()+": JSON: ")
}
