package mirror

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"unicode/utf8"
)

// A shape ties a Go value to its JSON form, so that one description serves both
// directions. Package encoding/json will not do: it matches names loosely, takes
// null or nothing for a zero, and writes bytes in base64.
type shape interface {
	read(*cursor) error
	write([]byte) ([]byte, error)
}

// A cursor holds the rest of a text that is known to be valid JSON.
type cursor struct{ rest []byte }

// take moves past white space, and past token if that is next.
func (c *cursor) take(token string) bool {
	for len(c.rest) > 0 && c.rest[0] <= ' ' {
		c.rest = c.rest[1:]
	}
	found := len(c.rest) >= len(token) && string(c.rest[:len(token)]) == token
	if found {
		c.rest = c.rest[len(token):]
	}
	return found
}

func (c *cursor) want(what string) error {
	return fmt.Errorf("want %s at %.24q", what, c.rest[:min(len(c.rest), 96)])
}

func (c *cursor) uint(bits int) (uint64, error) {
	c.take("")
	end := bytes.IndexAny(c.rest, ",]} \t\r\n")
	n, err := strconv.ParseUint(string(c.rest[:max(end, 0)]), 10, bits)
	if err != nil {
		return 0, c.want(fmt.Sprint("a uint", bits))
	}
	c.rest = c.rest[end:]
	return n, nil
}

func (c *cursor) string() (s string, err error) {
	if c.take(""); c.rest[0] != '"' {
		return "", c.want("a string")
	}
	end, escaped := 1, false
	for ; c.rest[end] != '"'; end++ {
		if c.rest[end] == '\\' {
			end, escaped = end+1, true
		}
	}
	literal := c.rest[:end+1]
	if c.rest = c.rest[end+1:]; escaped {
		err = json.Unmarshal(literal, &s)
		return s, err
	}
	return string(literal[1:end]), nil
}

// each calls read at each item between two brackets.
func (c *cursor) each(opening, closing string, read func() error) error {
	if !c.take(opening) {
		return c.want(opening)
	}
	for ; !c.take(closing); c.take(",") {
		if err := read(); err != nil {
			return err
		}
	}
	return nil
}

// members reads each member of an object with the shape that pick has for its name.
func (c *cursor) members(pick func(name string) shape) error {
	return c.each("{", "}", func() error {
		name, err := c.string()
		if err != nil {
			return err
		}
		s := pick(name)
		if c.take(":"); s == nil {
			return fmt.Errorf("%.32q is unknown or repeated", name)
		}
		return within(name, s.read(c))
	})
}

func within(name string, err error) error {
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

type integer uint64

func number(n *uint64) shape { return (*integer)(n) }

func (n *integer) read(c *cursor) (err error) {
	*(*uint64)(n), err = c.uint(64)
	return err
}

func (n *integer) write(b []byte) ([]byte, error) { return strconv.AppendUint(b, uint64(*n), 10), nil }

type quoted string

func text(s *string) shape { return (*quoted)(s) }

func (q *quoted) read(c *cursor) (err error) {
	*(*string)(q), err = c.string()
	return err
}

func (q *quoted) write(b []byte) ([]byte, error) {
	if !utf8.ValidString(string(*q)) {
		return nil, errors.New("it is not UTF-8")
	}
	s, err := json.Marshal(q)
	return append(b, s...), err
}

// octets are bytes as an array of numbers.
type octets []byte

func (o *octets) read(c *cursor) error {
	return c.each("[", "]", func() error {
		n, err := c.uint(8)
		*o = append(*o, byte(n))
		return err
	})
}

func (o *octets) write(b []byte) ([]byte, error) {
	b = append(slices.Grow(b, 4*len(*o)), '[')
	for _, n := range *o {
		b = append(strconv.AppendUint(b, uint64(n), 10), ',')
	}
	return closeWith(b, ']'), nil
}

// closeWith ends a sequence in which a comma follows every item.
func closeWith(b []byte, bracket byte) []byte {
	return append(bytes.TrimSuffix(b, []byte{','}), bracket)
}

type list[T any] struct {
	items *[]T
	of    func(*T) shape
}

func listOf[T any](items *[]T, of func(*T) shape) shape { return list[T]{items, of} }

func (l list[T]) read(c *cursor) error {
	*l.items = []T{}
	return c.each("[", "]", func() error {
		var zero T
		*l.items = append(*l.items, zero)
		return l.of(&(*l.items)[len(*l.items)-1]).read(c)
	})
}

func (l list[T]) write(b []byte) (_ []byte, err error) {
	b = append(b, '[')
	for i := range *l.items {
		if b, err = l.of(&(*l.items)[i]).write(b); err != nil {
			return nil, err
		}
		b = append(b, ',')
	}
	return closeWith(b, ']'), nil
}

// A tuple is an array of fixed length.
type tuple []shape

func (t tuple) read(c *cursor) error {
	err := c.each("[", "]", func() error {
		if len(t) == 0 {
			return c.want("]")
		}
		item := t[0]
		t = t[1:]
		return item.read(c)
	})
	if err == nil && len(t) > 0 {
		return errors.New("an item is missing")
	}
	return err
}

func (t tuple) write(b []byte) ([]byte, error) {
	return listOf((*[]shape)(&t), func(s *shape) shape { return *s }).write(b)
}

// An object has each of its fields once, and no other.
type object []field

type field struct {
	name  string
	shape shape
}

// An optional field may be missing, and is not written if it is absent.
type optional struct {
	shape
	absent bool
}

func (o object) read(c *cursor) error {
	err := c.members(func(name string) shape {
		i := slices.IndexFunc(o, func(f field) bool { return f.name == name })
		if i < 0 {
			return nil
		}
		s := o[i].shape
		o = slices.Delete(o, i, i+1)
		return s
	})
	for _, f := range o {
		if _, ok := f.shape.(optional); !ok && err == nil {
			err = fmt.Errorf("%s is missing", f.name)
		}
	}
	return err
}

func (o object) write(b []byte) (_ []byte, err error) {
	b = append(b, '{')
	for _, f := range o {
		if opt, _ := f.shape.(optional); opt.absent {
			continue
		}
		b = append(append(append(b, '"'), f.name...), '"', ':')
		if b, err = f.shape.write(b); err != nil {
			return nil, within(f.name, err)
		}
		b = append(b, ',')
	}
	return closeWith(b, '}'), nil
}

// A union is an object with one member, whose name is the tag of a variant. The
// shape of an unknown variant is nil.
type union struct {
	chosen func() (tag string, _ shape)
	choose func(tag string) shape
}

func (u union) read(c *cursor) error {
	tags := 0
	err := c.members(func(tag string) shape {
		if tags++; tags > 1 {
			return nil
		}
		return u.choose(tag)
	})
	if err == nil && tags == 0 {
		return errors.New("a tag is missing")
	}
	return err
}

func (u union) write(b []byte) ([]byte, error) {
	tag, s := u.chosen()
	if s == nil {
		return nil, fmt.Errorf("%q cannot stand here", tag)
	}
	return object{{tag, s}}.write(b)
}

// A checked shape has a rule that its form does not express.
type checked struct {
	shape
	check func() error
}

func (k checked) read(c *cursor) error {
	if err := k.shape.read(c); err != nil {
		return err
	}
	return k.check()
}

func (k checked) write(b []byte) ([]byte, error) {
	if err := k.check(); err != nil {
		return nil, err
	}
	return k.shape.write(b)
}
