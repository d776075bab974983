package codec

import (
	"reflect"
	"time"

	"github.com/tarn-go/tarn/storage"
)

// timeText returns t in RFC 3339, whose offsets have no seconds. Time.MarshalText
// drops them and keeps the time of day, which moves the instant.
func timeText(t time.Time) (string, error) {
	if _, offset := t.Zone(); offset%60 != 0 {
		t = t.In(time.FixedZone("", offset-offset%60))
	}
	text, err := t.AppendText(make([]byte, 0, len(time.RFC3339Nano))) // the buffer stays on the stack
	return string(text), err
}

// embeddedTime returns the index of the time.Time whose methods t may have
// inherited, or nil.
func embeddedTime(t reflect.Type) []int {
	if t.Kind() != reflect.Struct || !marshals(t) {
		return nil
	}
	if f, ok := t.FieldByName("Time"); ok && f.Anonymous && f.Type == reflect.TypeFor[time.Time]() {
		return f.Index
	}
	return nil
}

// keepInstant returns out, which is what v marshals to, as [timeText] has it if
// it is just the text of v's embedded time.
func keepInstant(p *plan, v reflect.Value, out storage.Value) storage.Value {
	if p.clock == nil {
		return out
	}
	embedded := (&field{index: p.clock}).in(v, false)
	if !embedded.IsValid() {
		return out
	}
	t := *as[*time.Time](embedded)
	if text, err := timeText(t); err == nil && out.Equal(storage.String(t.Format(time.RFC3339Nano))) {
		return storage.String(text)
	}
	return out
}
