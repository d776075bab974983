package codec

import (
	"encoding/json"
	"errors"
	"math/big"
	"net/netip"
	"testing"
	"time"

	"github.com/tarn-go/tarn/storage"
)

// Short names are easier for the fuzzer to hit.
type everyForm struct {
	A any
	B []byte
	C *everyForm
	D map[int8]float32
	E [2]uint16
	F json.Number
	G *big.Int
	H Handle
	I time.Time
	J *json.RawMessage
	K map[netip.Addr]level
	L storage.Value
	M float64 `json:",string"`
	N []storage.Address
}

// settles checks that what can be read as a T can be stored, and is the same
// the next time round.
func settles[T any](t *testing.T, v storage.Value) {
	t.Helper()
	w := world{"": v, "a": v.Child("A"), "b": link("a")}
	x, err := Decode[T](v, w)
	if err != nil {
		if !errors.Is(err, storage.ErrType) && !errors.Is(err, storage.ErrTooLarge) &&
			!errors.Is(err, storage.ErrLinkLoop) && !errors.Is(err, errUnreadable) {
			t.Fatalf("%v as %T: %v", v, x, err)
		}
		return
	}
	first, err := Encode(x)
	if errors.Is(err, storage.ErrTooLarge) {
		return
	}
	if err != nil {
		t.Fatalf("%v as %T cannot be stored: %v", v, x, err)
	}
	if x, err = Decode[T](first, w); err != nil || !stored(t, x).Equal(first) {
		t.Fatalf("%v as %T comes back as %v, %v", first, x, stored(t, x), err)
	}
}

func FuzzDecode(f *testing.F) {
	for _, text := range []string{
		`{"A":[1,{"a":null}],"B":{"$bytes":"AA=="},"C":{"c":{"$link":"a"}},"D":{"-1":0.5},"E":[1,2.0,3]}`,
		`{"F":"1e999","G":"18446744073709551616","H":{"$link":"a"},"I":"2024-02-29T01:02:03+01:00"}`,
		`{"J":[{"$bytes":"MWU5OTk="},-0.0,"a"],"K":{"::1":"L1"},"L":{"$link":""},"M":"1.5","N":[{"$link":"b#c"}]}`,
		`{"Plain":1,"Even":3,"QuotedS":"\"a\"","QuotedP":"true","Table":{"1":null},"Tagged":1,"sku":"a"}`,
		`[{"$link":""}]`, `-1`,
	} {
		f.Add([]byte(text))
		f.Add(parse(f, text).AppendCBOR(nil))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var v storage.Value
		if v.UnmarshalCBOR(data) != nil && v.UnmarshalJSON(data) != nil {
			return
		}
		settles[everyForm](t, v)
		settles[tagged](t, v)
		settles[embedded](t, v)
		settles[any](t, v)
		settles[int8](t, v)
	})
}
