package codec

import (
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/tarn-go/tarn/storage"
)

// A failure is an error of the codec's own. It learns where it happened as it
// is returned up the value, so a conversion that succeeds tracks no path.
type failure struct {
	class  error // a sentinel of package storage
	reason error

	steps   []string    // innermost first
	through []reference // the pointers, maps and slices that it has come up through
}

func failf(class error, format string, args ...any) error {
	return &failure{class: class, reason: fmt.Errorf(format, args...)}
}

func (f *failure) Error() string {
	if len(f.steps) == 0 {
		return fmt.Sprintf("%v: %v", f.class, f.reason)
	}
	const maxSteps = 16
	path := slices.Clone(f.steps)
	slices.Reverse(path)
	if len(path) > maxSteps {
		path = append(path[:maxSteps], "...")
	}
	return fmt.Sprintf("%v: at %v: %v", f.class, storage.Address{Path: path}, f.reason)
}

func (f *failure) Unwrap() []error { return []error{f.class, f.reason} }

// own returns err as a failure, if this conversion made it.
func own(err error) (*failure, bool) {
	f, ok := err.(*failure) //nolint:errorlint // a wrapped failure is not ours to change
	return f, ok
}

// A foreign error comes from Links.Follow, and is only passing through. It may
// be the failure of another conversion, and shared.
type foreign struct{ error }

// public returns the error that the caller of a conversion gets.
func public(err error) error {
	if f, ok := err.(foreign); ok { //nolint:errorlint // it is never wrapped
		return f.error
	}
	return err
}

// under records that err happened below step.
func under(step string, err error) error {
	if f, ok := own(err); ok {
		f.steps = append(f.steps, step)
	}
	return err
}

// A reference identifies a pointer, a map or a slice.
type reference struct {
	typ     reflect.Type
	address uintptr
	len     int
}

// behind records that err happened behind the reference v. A limit that was
// reached by passing one reference twice was reached by a loop.
func behind(v reflect.Value, err error) error {
	f, ok := own(err)
	if !ok || !errors.Is(f.class, storage.ErrTooLarge) {
		return err
	}
	ref := reference{typ: v.Type(), address: v.Pointer()}
	if v.Kind() == reflect.Slice {
		ref.len = v.Len()
	}
	if slices.Contains(f.through, ref) {
		return failf(storage.ErrType, "cannot store a pointer loop through %v", ref.typ)
	}
	f.through = append(f.through, ref)
	return err
}

func tooDeep() error {
	return failf(storage.ErrTooLarge, "nested deeper than MaxDepth (%d)", storage.MaxDepth)
}

func tooLong() error {
	return failf(storage.ErrTooLarge, "larger than MaxDocumentBytes (%d)", storage.MaxDocumentBytes)
}

func unsupported(t reflect.Type) error {
	why := ""
	switch t.Kind() {
	case reflect.Struct:
		why = ": it has no exported fields, and no pair of methods to marshal and unmarshal it"
	case reflect.Interface:
		why = ": its dynamic type could not be read back"
	case reflect.Map:
		why = ": its keys are not strings, integers or text marshalers"
	default:
	}
	return failf(storage.ErrType, "cannot store %v%s", t, why)
}

func cannotStore(t reflect.Type, reason error) error {
	return failf(storage.ErrType, "cannot store %v: %w", t, reason)
}

func mismatch(v storage.Value, t reflect.Type) error {
	if k := v.Kind(); k == storage.KindInt || k == storage.KindFloat {
		return failf(storage.ErrType, "stored %v %v does not fit %v", k, v, t)
	}
	return failf(storage.ErrType, "stored %v does not fit %v", v.Kind(), t)
}

// refused is mismatch with a reason, or nil if there is none.
func refused(v storage.Value, t reflect.Type, reason error) error {
	if reason == nil {
		return nil
	}
	return failf(storage.ErrType, "stored %v does not fit %v: %w", v.Kind(), t, reason)
}
