package fault

import "reflect"

// Alike reports whether no reader could tell two errors apart, by their text or
// with errors.Is and errors.As. In doubt it says no.
//
// Two plain errors with one text may be different sentinels, so they are alike only
// if byText is set.
func Alike(a, b error, byText bool) bool {
	c := comparison{byText: byText, budget: 1024}
	return a.Error() == b.Error() && c.alike(reflect.ValueOf(&a).Elem(), reflect.ValueOf(&b).Elem())
}

type comparison struct {
	byText bool
	budget int // of values, since errors may refer to themselves
}

var (
	errorType = reflect.TypeFor[error]()
	plainType = reflect.TypeOf(ErrGoexit)
	panicType = reflect.TypeFor[Panic]()
)

func (c *comparison) alike(a, b reflect.Value) bool {
	if !a.IsValid() || !b.IsValid() {
		return a.IsValid() == b.IsValid()
	}
	if c.budget--; c.budget < 0 || a.Type() != b.Type() {
		return false
	}
	switch a.Kind() {
	case reflect.Interface:
		return c.alike(a.Elem(), b.Elem())
	case reflect.Pointer:
		// What is not an error may be in use by another goroutine, so it is not looked at.
		owned := a.Type().Implements(errorType) && (c.byText || a.Type() != plainType)
		return a.Pointer() == b.Pointer() || owned && c.alike(a.Elem(), b.Elem())
	case reflect.Struct:
		if a.Type() == panicType { // whose stack is no part of its meaning
			return c.alike(a.FieldByName("Value"), b.FieldByName("Value"))
		}
		return c.each(a, b, a.NumField(), reflect.Value.Field)
	case reflect.Slice, reflect.Array:
		return a.Len() == b.Len() && c.each(a, b, a.Len(), reflect.Value.Index)
	case reflect.Map, reflect.Func:
		return a.IsNil() && b.IsNil()
	}
	return a.Equal(b)
}

func (c *comparison) each(a, b reflect.Value, n int, part func(reflect.Value, int) reflect.Value) bool {
	for i := range n {
		if !c.alike(part(a, i), part(b, i)) {
			return false
		}
	}
	return true
}
