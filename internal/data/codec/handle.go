package codec

import (
	"reflect"

	"github.com/tarn-go/tarn/storage"
)

type addressed interface{ Address() storage.Address }

// isLinkType reports whether t is stored as a link. A struct that embeds a
// handle beside data has the method too, but a link would lose the data.
func isLinkType(t reflect.Type) bool {
	if t == reflect.TypeFor[storage.Address]() {
		return true
	}
	return t.Kind() == reflect.Struct && has[addressed](t) && !exportsData(t, map[reflect.Type]bool{})
}

// exportsData reports whether the struct t has exported fields, of its own or
// promoted, other than the one that its address comes from.
func exportsData(t reflect.Type, seen map[reflect.Type]bool) bool {
	seen[t] = true
	for f := range t.Fields() {
		switch inner := indirect(f.Type); {
		case f.Anonymous && inner.Kind() == reflect.Struct:
			isCore := !f.IsExported() && declaresAddress(inner)
			if !isCore && !seen[inner] && exportsData(inner, seen) {
				return true
			}
		case f.IsExported() && !promotesAddress(f):
			return true
		}
	}
	return false
}

// declaresAddress reports whether the struct t has the method by itself.
func declaresAddress(t reflect.Type) bool {
	for f := range t.Fields() {
		if promotesAddress(f) {
			return false
		}
	}
	return has[addressed](t)
}

func promotesAddress(f reflect.StructField) bool {
	return f.Anonymous && (has[addressed](f.Type) || f.Type.Implements(reflect.TypeFor[addressed]()))
}
