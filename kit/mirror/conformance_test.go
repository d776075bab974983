package mirror

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/tarn-go/tarn/internal/testing/tarntest"
)

// The fixtures and schemas are those of lazily-hub/lazily-spec.
const vectors = "../../../shared/vectors/lazily"

func fixture[T any](t *testing.T, name string) (v T) {
	text, err := os.ReadFile(filepath.Join(vectors, name+".json"))
	if errors.Is(err, fs.ErrNotExist) {
		t.Skip("the lazily-spec fixtures are not at", vectors)
	}
	tarntest.Must(t, err)
	tarntest.Must(t, json.Unmarshal(text, &v))
	return v
}

// schemas has one for each tag that the protocol describes, if they are at hand.
var schemas = sync.OnceValues(func() (map[string]*jsonschema.Schema, error) {
	compiler, byTag := jsonschema.NewCompiler(), make(map[string]*jsonschema.Schema)
	for _, s := range [][2]string{{"defs", ""}, {"snapshot", "Snapshot"}, {"delta", "Delta"}, {"distributed", "CrdtSync"}} {
		text, err := os.ReadFile(filepath.Join(vectors, "schemas", s[0]+".json"))
		if errors.Is(err, fs.ErrNotExist) {
			return nil, nil
		}
		doc, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
		id := "https://lazily.dev/schemas/" + s[0] + ".json"
		if err := errors.Join(err, compiler.AddResource(id, doc)); err != nil {
			return nil, err
		}
		if byTag[s[1]], err = compiler.Compile(id); err != nil {
			return nil, err
		}
	}
	return byTag, nil
})

func validate(tag string, frame []byte) error {
	byTag, err := schemas()
	if byTag[tag] == nil {
		return err
	}
	doc, err := jsonschema.UnmarshalJSON(bytes.NewReader(frame))
	return errors.Join(err, byTag[tag].Validate(doc))
}

func TestEncodedFramesValidateAgainstTheSchemas(t *testing.T) {
	fixture[struct{}](t, "schemas/defs")
	for _, m := range canonical {
		tarntest.Must(t, validate(m.tag(), encode(m)))
	}
	if validate("Delta", []byte(inDelta(`{"CellSet":{"node":1}}`))) == nil {
		t.Error("the schemas take anything")
	}
}

// roundTrip checks that a frame comes back as the same JSON, and validates.
func roundTrip(t *testing.T, frame, want []byte) Message {
	t.Helper()
	m, err := Decode(frame)
	tarntest.Must(t, err)
	got := encode(m)
	tarntest.Must(t, validate(m.tag(), got))
	a, errA := jsonschema.UnmarshalJSON(bytes.NewReader(got))
	b, errB := jsonschema.UnmarshalJSON(bytes.NewReader(want))
	if tarntest.Must(t, errors.Join(errA, errB)); !reflect.DeepEqual(a, b) {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	again, err := Decode(got)
	if tarntest.Must(t, err); !reflect.DeepEqual(again, m) {
		t.Errorf("%s decodes as %+v, and then as %+v", frame, m, again)
	}
	return again
}

func TestFixtureFramesSurviveARoundTrip(t *testing.T) {
	type sample struct{ Wire json.RawMessage }
	for name, want := range map[string]int{
		"snapshot_minimal": 1, "snapshot_multi_node": 1, "delta_sequential": 1, "delta_non_sequential": 1,
		"multi_epoch_delta": 1, "frame_roundtrip_json": 3, "crdt_sync_frames": 4,
	} {
		f := fixture[struct {
			sample
			Scenarios, Frames []sample
		}](t, name)
		samples := slices.DeleteFunc(slices.Concat(f.Scenarios, f.Frames, []sample{f.sample}), func(s sample) bool { return s.Wire == nil })
		if len(samples) != want {
			t.Errorf("%s has %d frames, want %d", name, len(samples), want)
		}
		for _, s := range samples {
			roundTrip(t, s.Wire, s.Wire)
		}
	}
}

func TestFixtureIDsAreExactAndNullKeysAreAbsent(t *testing.T) {
	cases := 0
	for _, name := range []string{"nodeid_exact_range", "nodekey_null_leniency"} {
		for _, s := range fixture[struct {
			Scenarios []struct {
				Wire   string `json:"wire_json"`
				Expect struct {
					Decimal string `json:"node_id_decimal"`
					Key     string `json:"decoded_key"`
					Tag     string `json:"type_tag"`
					Node    json.Number
					Payload []byte
				}
			}
		}](t, name).Scenarios {
			if s.Wire == "" {
				continue // MessagePack
			}
			cases++
			var n Node
			switch m := roundTrip(t, []byte(s.Wire), []byte(strings.Replace(s.Wire, `, "key": null`, "", 1))).(type) {
			case *Snapshot:
				n = m.Nodes[0]
			case *Delta:
				n = m.Ops[0].Node
			}
			want := s.Expect
			if fmt.Sprint(n.ID) != want.Decimal+want.Node.String() || n.Key != want.Key || n.TypeTag != want.Tag || !bytes.Equal(n.Payload.Bytes, want.Payload) {
				t.Errorf("%s: got %+v", s.Wire, n)
			}
		}
	}
	if cases != 9 {
		t.Errorf("%d cases, want 9", cases)
	}
}

func TestFixtureHandshakes(t *testing.T) {
	for _, s := range fixture[struct {
		Scenarios []struct {
			ID            string
			Local, Remote hello
			Expected      struct {
				Compatible    bool
				Field         string
				MaxFrame      uint64 `json:"negotiated_max_frame_size"`
				Fragmentation bool   `json:"negotiated_fragmentation_supported"`
			}
		}
	}](t, "capability_handshake").Scenarios {
		got, err := agree(s.Local, s.Remote)
		if want := s.Expected; (err == nil) != want.Compatible || !strings.Contains(fmt.Sprint(err), want.Field) ||
			got.MaxFrame != want.MaxFrame || got.Fragmentation != want.Fragmentation {
			t.Errorf("%s: %+v, %v", s.ID, got, err)
		}
	}
}

// replay gives a client at an epoch some deltas. It returns what the client asked
// for, its epoch, and its cells.
func replay(t *testing.T, epoch uint64, deltas ...json.RawMessage) (outcome string) {
	synctest.Test(t, func(t *testing.T) {
		c, accept := stage(t)
		p := accept()
		p.send(&Snapshot{Epoch: epoch, Nodes: []Node{{ID: 1}, {ID: 2}, {ID: 3}, {ID: 5}}})
		for _, d := range deltas {
			tarntest.Must(t, p.write(fmt.Appendf(nil, `{"Delta":%s}`, d)))
		}
		outcome = p.take()
		f, _ := c.follower()
		outcome += fmt.Sprint(" at ", f.epoch)
		for key := range 5 {
			if v, err := Follow[[]byte](c, fmt.Sprint(key+1)).Load(t.Context()); err != nil || len(v) > 0 {
				outcome += fmt.Sprintf(" %d=%v", key+1, v)
			}
		}
	})
	return outcome
}

func TestFixtureDeltasApplyOrAskForASnapshot(t *testing.T) {
	check := func(got, want string) {
		t.Helper()
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	type single struct {
		Wire struct{ Delta json.RawMessage }
	}
	check(replay(t, 40, fixture[single](t, "delta_sequential").Wire.Delta), " at 41 1=[10] 2=[20] 3=[] 4=[64]")
	check(replay(t, 10, fixture[single](t, "delta_non_sequential").Wire.Delta), "resync 10 at 10")

	spans := fixture[struct {
		Scenarios []struct {
			Epoch uint64 `json:"receiver_last_epoch"`
			Delta json.RawMessage
			Units []json.RawMessage `json:"equivalent_unit_fold"`
		}
	}](t, "multi_epoch_delta").Scenarios
	check(replay(t, spans[0].Epoch, spans[0].Delta), " at 43 1=[10] 2=[20] 3=[30]")
	check(replay(t, spans[0].Epoch, spans[0].Units...), " at 43 1=[10] 2=[20] 3=[30]")
	check(replay(t, spans[1].Epoch, spans[1].Delta), "resync 39 at 39")
}
