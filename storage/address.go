package storage

import (
	"fmt"
	"net/url"
	"strings"
	"unicode"
	"unicode/utf8"
)

// An Address names a document, or a place inside one. Every part may hold any
// bytes.
type Address struct {
	// Space, Scope and ID together name the document.
	Space, Scope, ID string
	// Path leads into the document, by map keys and decimal list indexes.
	Path []string
}

// Address returns a, so that an Address can stand wherever a handle can.
func (a Address) Address() Address { return a }

// String returns the text form, [space:][scope@]id[#step/step], as in
// "shop:order/17@total#lines/0". Separators, control and format characters and
// invalid UTF-8 are percent-escaped, so the text is safe to print, and
// [ParseAddress] gives a back.
func (a Address) String() string {
	b := make([]byte, 0, 64)
	if a.Space != "" {
		b = append(appendEscaped(b, a.Space, nameReserved), ':')
	}
	if a.Scope != "" {
		b = append(appendEscaped(b, a.Scope, nameReserved), '@')
	}
	b = appendEscaped(b, a.ID, nameReserved)
	separator := byte('#')
	for _, step := range a.Path {
		b = appendEscaped(append(b, separator), step, stepReserved)
		separator = '/'
	}
	return string(b)
}

// ParseAddress reads the text form that [Address.String] writes.
func ParseAddress(s string) (Address, error) {
	var a Address
	name, path, hasPath := strings.Cut(s, "#")
	if space, rest, ok := strings.Cut(name, ":"); ok {
		a.Space, name = space, rest
	}
	if scope, rest, ok := strings.Cut(name, "@"); ok {
		a.Scope, name = scope, rest
	}
	a.ID = name

	parts := []*string{&a.Space, &a.Scope, &a.ID}
	if hasPath {
		a.Path = strings.Split(path, "/")
		for i := range a.Path {
			parts = append(parts, &a.Path[i])
		}
	}
	for _, part := range parts {
		if i := strings.IndexAny(*part, separators); i >= 0 {
			c := (*part)[i]
			return Address{}, fmt.Errorf("tarn: address %q: misplaced %q (write it as %%%02X)", s, c, c)
		}
		text, err := url.PathUnescape(*part)
		if err != nil {
			return Address{}, fmt.Errorf("tarn: address %q: %% needs two hex digits (write it as %%25)", s)
		}
		*part = text
	}
	return a, nil
}

const (
	separators   = ":@#"
	nameReserved = separators + "%"
	stepReserved = nameReserved + "/"
	hexDigits    = "0123456789ABCDEF"
)

func appendEscaped(b []byte, s, reserved string) []byte {
	for len(s) > 0 {
		r, n := utf8.DecodeRuneInString(s)
		if r == utf8.RuneError && n == 1 || unprintable(r) || strings.ContainsRune(reserved, r) {
			for i := range n {
				b = append(b, '%', hexDigits[s[i]>>4], hexDigits[s[i]&0xf])
			}
		} else {
			b = append(b, s[:n]...)
		}
		s = s[n:]
	}
	return b
}

// unprintable reports whether r can move a terminal's cursor, or hide or
// reorder the text around it.
func unprintable(r rune) bool {
	if r < utf8.RuneSelf {
		return r < ' ' || r == 0x7f
	}
	return unicode.In(r, unicode.Cc, unicode.Cf, unicode.Zl, unicode.Zp)
}
