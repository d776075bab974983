package codec

import (
	"encoding/json"
	"errors"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/tarn-go/tarn/internal/testing/valuegen"
	"github.com/tarn-go/tarn/storage"
)

func allocates[T any](t *testing.T, x T, encode, decode float64) {
	t.Helper()
	var v storage.Value
	var err error
	if got := testing.AllocsPerRun(100, func() { v, err = Encode(x) }); err != nil || got > encode {
		t.Errorf("encoding %T: %v allocations, want %v; %v", x, got, encode, err)
	}
	if got := testing.AllocsPerRun(100, func() { x, err = Decode[T](v, nil) }); err != nil || got > decode {
		t.Errorf("decoding %T: %v allocations, want %v; %v", x, got, decode, err)
	}
}

func TestScalarsCostNoAllocation(t *testing.T) {
	allocates(t, -1<<30, 0, 0)
	allocates(t, uint64(1<<63), 0, 0)
	allocates(t, 1.5, 0, 0)
	allocates(t, true, 0, 0)
	allocates(t, strings.Repeat("x", 100), 0, 0)
	allocates(t, time.Hour, 0, 0)
	allocates(t, float32(1.5), 0, 0)
	allocates(t, uint16(1000), 0, 0)
}

type line struct {
	SKU      string  `json:"sku"`
	Note     string  `json:"note,omitempty"`
	Quantity int     `json:"quantity"`
	Price    float64 `json:"price"`
}

type order struct {
	ID     int64
	Paid   bool
	Placed time.Time
	Lines  []line
}

var sampleOrder = order{17, true, time.Unix(1e9, 0).UTC(), []line{{"a", "gift", 1, 2.5}, {"b", "", 2, 4}}}

func TestStructsCostFewAllocations(t *testing.T) {
	allocates(t, sampleOrder.Lines[0], 3, 1)
	allocates(t, sampleOrder.Lines[1], 4, 1)
	allocates(t, sampleOrder, 11, 3)
}

func nested(depth int) (c *chain) {
	for range depth {
		c = &chain{c}
	}
	return c
}

func TestTheLimitsThemselvesAreAllowed(t *testing.T) {
	if c, err := Decode[*chain](stored(t, nested(storage.MaxDepth)), nil); err != nil || stored(t, c).Depth() != storage.MaxDepth {
		t.Errorf("MaxDepth: %v", err)
	}
	const head = 5
	if v := stored(t, make([]byte, storage.MaxDocumentBytes-head)); v.Size() != storage.MaxDocumentBytes {
		t.Errorf("MaxDocumentBytes: Size is %d", v.Size())
	}
}

func TestLimitsAreRefusedInBoundedMemory(t *testing.T) {
	var doubled any = strings.Repeat("x", 1000)
	for range 100 {
		doubled = []any{doubled, doubled}
	}
	for i, c := range []struct {
		limit string
		x     any
	}{
		{"MaxDepth", nested(storage.MaxDepth + 1)},
		{"MaxDepth", nested(100_000)},
		{"MaxDepth", []storage.Value{valuegen.Deep(storage.MaxDepth)}},
		{"MaxDepth", json.RawMessage(strings.Repeat("[", 100_000))},
		{"MaxDocumentBytes", strings.Repeat("x", storage.MaxDocumentBytes)},
		{"MaxDocumentBytes", make([]byte, 2*storage.MaxDocumentBytes)},
		{"MaxDocumentBytes", make([]struct{}, 1<<30)},
		{"MaxDocumentBytes", valuegen.Doubled(100)},
		{"MaxDocumentBytes", doubled},
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := Encode(c.x)
		runtime.ReadMemStats(&after)
		used := after.TotalAlloc - before.TotalAlloc
		if !errors.Is(err, storage.ErrTooLarge) || !strings.Contains(err.Error(), c.limit) || used > 2<<20 {
			t.Errorf("case %d: %v, after allocating %d bytes", i, err, used)
		}
	}
	if _, err := Decode[any](valuegen.Deep(storage.MaxDepth+1), nil); !errors.Is(err, storage.ErrTooLarge) {
		t.Errorf("decoding past MaxDepth: %v", err)
	}
}

func BenchmarkStruct(b *testing.B) {
	v := stored(b, sampleOrder)
	text, _ := json.Marshal(sampleOrder)
	for name, op := range map[string]func() error{
		"Encode":        func() error { _, err := Encode(sampleOrder); return err },
		"Decode":        func() error { _, err := Decode[order](v, nil); return err },
		"JSONMarshal":   func() error { _, err := json.Marshal(sampleOrder); return err },
		"JSONUnmarshal": func() error { return json.Unmarshal(text, new(order)) },
	} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if err := op(); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
