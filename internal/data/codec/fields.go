package codec

import (
	"cmp"
	"maps"
	"reflect"
	"slices"
	"strings"
	"unicode"
)

// A field is a stored field of a struct, perhaps promoted from an embedded one.
type field struct {
	name   string
	index  []int
	typ    reflect.Type
	plan   *plan
	tagged bool // the name comes from a tag

	omitEmpty, omitZero, quoted bool
	hasIsZero                   bool // the type has its own idea of zero
}

type zeroer interface{ IsZero() bool }

// planFields plans the fields of a struct. It returns false if the struct has
// data, all of it out of reach.
func (b planner) planFields(p *plan) bool {
	var search fieldSearch
	search.run(p.typ)
	p.fields = dominant(search.found)
	p.names = make([]string, len(p.fields))
	for i := range p.fields {
		f := &p.fields[i]
		p.names[i], f.plan = f.name, b.plan(f.typ)
		f.hasIsZero = has[zeroer](f.typ) || f.typ.Implements(reflect.TypeFor[zeroer]())
		if f.quoted {
			f.plan = b.quote(f.plan)
		}
	}
	return search.exported || !search.unexported
}

// quote returns the plan for a field tagged ",string". The tag affects only
// scalars that have no marshalers, and pointers to them.
func (b planner) quote(p *plan) *plan {
	t := indirect(p.typ)
	if scalarForm(t) == formUnsupported {
		return p
	}
	quoted, scalar := *p, b.plan(t)
	if scalar.encodeAs != formJSON && scalar.encodeAs != formText {
		quoted.encodeAs = formQuoted
	}
	if scalar.decodeAs != formJSON && scalar.decodeAs != formText {
		quoted.decodeAs = formQuoted
	}
	quoted.proof = scalar.proof
	return &quoted
}

// A fieldSearch goes breadth first through a struct and those that it embeds.
type fieldSearch struct {
	found                []field
	exported, unexported bool // whether it met such a field

	next map[reflect.Type]embedding
}

type embedding struct {
	index []int
	twice bool // at this depth, so that its fields conflict with themselves
}

func (s *fieldSearch) run(t reflect.Type) {
	visited := map[reflect.Type]bool{}
	for s.next = map[reflect.Type]embedding{t: {}}; len(s.next) > 0; {
		level := s.next
		s.next = map[reflect.Type]embedding{}
		declared := func(t, u reflect.Type) int { return slices.Compare(level[t].index, level[u].index) }
		for _, t := range slices.SortedFunc(maps.Keys(level), declared) {
			if visited[t] {
				continue
			}
			visited[t] = true
			for f := range t.Fields() {
				s.visit(f, level[t])
			}
		}
	}
}

func (s *fieldSearch) visit(sf reflect.StructField, in embedding) {
	t := indirect(sf.Type)
	embedsStruct := sf.Anonymous && t.Kind() == reflect.Struct
	if !sf.IsExported() && !embedsStruct {
		s.unexported = s.unexported || sf.Name != "_"
		return
	}
	tag := sf.Tag.Get("json")
	if tag == "-" {
		s.exported = true
		return
	}
	options := strings.Split(tag, ",")
	name, options := options[0], options[1:]
	if strings.ContainsFunc(name, invalidInName) {
		name = ""
	}
	index := slices.Concat(in.index, sf.Index)

	// An embedded handle has no fields to promote, and would be lost.
	if embedsStruct && name == "" && !isLinkType(t) {
		if first, ok := s.next[t]; ok {
			s.next[t] = embedding{first.index, true}
		} else {
			s.next[t] = embedding{index, false}
		}
		return
	}
	f := field{
		name:      cmp.Or(name, sf.Name),
		index:     index,
		typ:       sf.Type,
		tagged:    name != "",
		omitEmpty: slices.Contains(options, "omitempty"),
		omitZero:  slices.Contains(options, "omitzero"),
		quoted:    slices.Contains(options, "string"),
	}
	s.exported = true
	s.found = append(s.found, f)
	if in.twice {
		s.found = append(s.found, f)
	}
}

func invalidInName(r rune) bool {
	return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("!#$%&()*+-./:;<=>?@[]^_{|}~ ", r)
}

// indirect returns T for an unnamed *T, and any other type as it is.
func indirect(t reflect.Type) reflect.Type {
	if t.Kind() == reflect.Pointer && t.Name() == "" {
		return t.Elem()
	}
	return t
}

// dominant returns, in order of name, the field that wins each name: the
// shallowest, and of those the tagged one. After a tie nobody has the name.
func dominant(fields []field) []field {
	rank := func(f field) int {
		if f.tagged {
			return 2 * len(f.index)
		}
		return 2*len(f.index) + 1
	}
	slices.SortFunc(fields, func(f, g field) int {
		return cmp.Or(strings.Compare(f.name, g.name), rank(f)-rank(g))
	})
	var winners []field
	for i, f := range fields {
		beaten := i > 0 && fields[i-1].name == f.name
		tied := i+1 < len(fields) && fields[i+1].name == f.name && rank(fields[i+1]) == rank(f)
		if !beaten && !tied {
			winners = append(winners, f)
		}
	}
	return winners
}

// in returns the field within the struct v. A nil embedded pointer on the way
// is filled in if allocate is set, and otherwise gives the invalid Value.
func (f *field) in(v reflect.Value, allocate bool) reflect.Value {
	for _, i := range f.index {
		if v.Kind() == reflect.Pointer {
			if v.IsNil() {
				if !allocate {
					return reflect.Value{}
				}
				v.Set(reflect.New(v.Type().Elem()))
			}
			v = v.Elem()
		}
		if v = v.Field(i); !v.CanSet() {
			// An embedded struct of unexported type: what can be written out
			// must be able to come back.
			v = reflect.NewAt(v.Type(), v.Addr().UnsafePointer()).Elem()
		}
	}
	return v
}

// omits reports whether the field's tag leaves the value v out.
func (f *field) omits(v reflect.Value) bool {
	return f.omitEmpty && isEmpty(v) || f.omitZero && f.isZero(v)
}

func (f *field) isZero(v reflect.Value) bool {
	switch {
	case !f.hasIsZero || v.Kind() == reflect.Interface:
		return v.IsZero()
	case v.Kind() == reflect.Pointer:
		return v.IsNil() || as[zeroer](v.Elem()).IsZero()
	}
	return as[zeroer](v).IsZero()
}

func isEmpty(v reflect.Value) bool {
	switch v.Kind() {
	case reflect.Array, reflect.Map, reflect.Slice, reflect.String:
		return v.Len() == 0
	case reflect.Struct:
		return false
	default:
		return v.IsZero()
	}
}
