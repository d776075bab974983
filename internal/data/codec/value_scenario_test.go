package codec_test

import (
	"encoding/json"
	"errors"
	"math"
	"math/big"
	"strings"
	"testing"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

// upgraded has only UnmarshalJSON, which also takes an older form: a bare name.
type upgraded[T any] struct {
	Name string
	X    T
}

func (u *upgraded[T]) UnmarshalJSON(data []byte) error {
	if data[0] == '"' {
		return json.Unmarshal(data, &u.Name)
	}
	return json.Unmarshal(data, (*struct {
		Name string
		X    T
	})(u))
}

func comesBack[T any](t *scenario.Trial, db *tarn.Engine, name string, x T) {
	t.Helper()
	c, want := tarn.NewCell[upgraded[T]](db, name), upgraded[T]{name, x}
	tt.Set(t, c, want)
	tt.Expect(t, c, want)
}

func TestATypeWithOnlyUnmarshalJSONReadsBack(t *testing.T) {
	for name, test := range map[string]func(*scenario.Trial, *tarn.Engine){
		"big.Int": func(t *scenario.Trial, db *tarn.Engine) { comesBack(t, db, "x", new(big.Int).Lsh(big.NewInt(1), 70)) },
		"digits":  func(t *scenario.Trial, db *tarn.Engine) { comesBack(t, db, "x", []byte("98765432109876543210")) },
		"Inf": func(t *scenario.Trial, db *tarn.Engine) {
			comesBack(t, db, "x", map[string]float64{"limit": math.Inf(1)})
		},
		"text": func(t *scenario.Trial, db *tarn.Engine) { comesBack(t, db, "x", []string{"a\xff"}) },
		"any":  func(t *scenario.Trial, db *tarn.Engine) { comesBack(t, db, "x", []any{int64(1<<60 + 1), []byte{1}}) },
		"handle": func(t *scenario.Trial, db *tarn.Engine) {
			c := tarn.NewCell[upgraded[tarn.Cell[int]]](db, "x")
			tt.Set(t, c, upgraded[tarn.Cell[int]]{X: t.Cell(db, "target", 7)})
			got, err := c.Load(t.Context())
			t.Must(err)
			tt.Expect(t, got.X, 7)
		},
		"older form": func(t *scenario.Trial, db *tarn.Engine) {
			tt.Set(t, tarn.NewCell[string](db, "x"), "old")
			tt.Expect(t, tarn.NewCell[upgraded[int]](db, "x"), upgraded[int]{Name: "old"})
		},
	} {
		t.Run(name, func(t *testing.T) { scenario.InMemory(t, test) })
	}
}

func TestALongNumberInRawJSONReadsAsAFloat(t *testing.T) {
	scenario.InMemory(t, func(t *scenario.Trial, db *tarn.Engine) {
		text := json.RawMessage(`{"Lat":37.774929999999998}`)
		raw := tarn.NewCell[json.RawMessage](db, "place")
		tt.Set(t, raw, text)
		tt.Expect(t, raw, text)
		tt.Expect(t, tarn.NewCell[struct{ Lat float64 }](db, "place"), struct{ Lat float64 }{37.77493})

		loose := tarn.NewCell[any](db, "loose")
		tt.Set[any](t, loose, text)
		tt.Expect[any](t, loose, map[string]any{"Lat": 37.77493})
	})
}

func TestATimeKeepsItsInstantInAZoneWithSeconds(t *testing.T) {
	type stamp struct{ time.Time }
	type times struct {
		Plain    time.Time
		Embedded stamp
	}
	scenario.InMemory(t, func(t *scenario.Trial, db *tarn.Engine) {
		noon := time.Date(1930, 1, 1, 12, 0, 0, 0, time.FixedZone("AMT", 19*60+32))
		c := tarn.NewCell[times](db, "noon")
		tt.Set(t, c, times{noon, stamp{noon}})
		got, err := c.Load(t.Context())
		t.Must(err)
		scenario.Equal(t, "the shift", got.Plain.Sub(noon), 0)
		scenario.Equal(t, "the shift of an embedded time", got.Embedded.Sub(noon), 0)
	})
}

type masked string

func (m masked) MarshalText() ([]byte, error) { return []byte(strings.Repeat("*", len(m))), nil }

func TestAValueThatWouldNotReadBackIsRefused(t *testing.T) {
	scenario.InMemory(t, func(t *scenario.Trial, db *tarn.Engine) {
		c := tarn.NewCell[[]masked](db, "secrets")
		tt.Set(t, c, []masked{"**"})
		if err := c.Store(t.Context(), []masked{"secret"}); !errors.Is(err, tarn.ErrType) {
			t.Fatalf("storing gives %v", err)
		}
		tt.Expect(t, c, []masked{"**"})
	})
}
