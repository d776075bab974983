package mirror

import (
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/tarn-go/tarn/internal/testing/tarntest"
)

var canonical = map[string]Message{
	`{"Snapshot":{"epoch":18446744073709551615,"nodes":[{"node":4,"type_tag":"a\"b","state":{"Payload":[0,255]},"key":"é/x"},{"node":5,"type_tag":"","state":"Opaque"}],"edges":[{"dependent":5,"dependency":4}],"roots":[4]}}`: &Snapshot{
		Epoch: 1<<64 - 1, Edges: []Edge{{5, 4}}, Roots: []uint64{4},
		Nodes: []Node{{ID: 4, Key: "é/x", TypeTag: `a"b`, Payload: Payload{Bytes: []byte{0, 255}}}, {ID: 5, Payload: Payload{Opaque: true}}},
	},
	`{"Delta":{"base_epoch":0,"epoch":2,"ops":[{"QueuePush":{"node":1,"payload":{"Inline":[]}}},{"QueuePop":{"node":1}},{"EdgeRemove":{"dependent":2,"dependency":3}}]}}`: &Delta{
		Epoch: 2, Ops: []Op{{Kind: QueuePush, Node: Node{ID: 1}}, {Kind: QueuePop, Node: Node{ID: 1}}, {Kind: EdgeRemove, Edge: Edge{2, 3}}},
	},
	`{"CrdtSync":{"frontier":[[3,{"wall_time":1,"logical":2,"peer":3}]],"ops":[{"node":9,"key":null,"stamp":{"wall_time":0,"logical":0,"peer":0},"state":{"SharedBlob":{"offset":1,"len":2,"generation":3,"epoch":4,"checksum":5,"backend":"arrow"}}}]}}`: &CrdtSync{
		Frontier: []Progress{{3, Stamp{1, 2, 3}}}, Ops: []CrdtOp{{Node: 9, State: Payload{Blob: &Blob{1, 2, 3, 4, 5, "arrow"}}}},
	},
	`{"CrdtSync":{"ops":[]}}`:                         &CrdtSync{Ops: []CrdtOp{}},
	`{"ResyncRequest":{"from_epoch":8}}`:              &ResyncRequest{8},
	`{"Reply":{"request":1,"epoch":2,"error":"why"}}`: &Reply{1, 2, "why"},
}

func TestMessagesHaveOneFrameEach(t *testing.T) {
	for frame, want := range canonical {
		if got := string(encode(want)); got != frame {
			t.Errorf("encoded %s\nwant    %s", got, frame)
		}
		spaced := " " + strings.NewReplacer(",", " ,\n", ":", "\t: ", "[", "[ ", "}", "\r}").Replace(frame)
		for _, frame := range []string{frame, spaced} {
			if got, err := Decode([]byte(frame)); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("%s: decoded %+v, %v", frame, got, err)
			}
		}
	}
}

func inDelta(op string) string { return `{"Delta":{"base_epoch":0,"epoch":1,"ops":[` + op + `]}}` }

func keyed(key string) string {
	return inDelta(`{"NodeAdd":{"node":1,"type_tag":"","state":"Opaque","key":"` + key + `"}}`)
}

// malformed has what the error says of each frame.
var malformed = map[string]string{
	``:                                     "not JSON",
	`{"ResyncRequest":{"from_epoch":1}}{}`: "not JSON",
	keyed("\xff"):                          "UTF-8",
	`7`:                                    "want {",
	`{}`:                                   "a tag is missing",
	`{"delta":{}}`:                         `"delta" is unknown`,
	`{"Delta":null}`:                       "want {",
	`{"ResyncRequest":{}}`:                 "from_epoch is missing",
	`{"ResyncRequest":{"from_epoch":1},"Reply":{}}`:            `"Reply" is unknown`,
	`{"ResyncRequest":{"from_epoch":1,"from_epoch":1}}`:        "repeated",
	`{"ResyncRequest":{"from_epoch":-1}}`:                      "want a uint64",
	`{"ResyncRequest":{"from_epoch":1.5}}`:                     "want a uint64",
	`{"ResyncRequest":{"from_epoch":"1"}}`:                     "want a uint64",
	`{"ResyncRequest":{"from_epoch":18446744073709551616}}`:    "want a uint64",
	`{"Delta":{"base_epoch":3,"epoch":3,"ops":[]}}`:            "not after",
	`{"Delta":{"base_epoch":3,"epoch":4,"ops":null}}`:          "ops: want [",
	`{"CrdtSync":{"frontier":[[1]],"ops":[]}}`:                 "an item is missing",
	inDelta(`{"Explode":{"node":1}}`):                          `"Explode" is unknown`,
	inDelta(`{"CellSet":{"node":1,"payload":"Opaque"}}`):       "payload: want {",
	inDelta(`{"CellSet":{"node":1,"payload":{"Payload":[]}}}`): `"Payload" is unknown`,
	inDelta(`{"CellSet":{"node":1,"payload":{"Inline":""}}}`):  "Inline: want [",
	inDelta(`{"CellSet":{"payload":{"Inline":[256]}}}`):        "Delta: ops: CellSet: payload: Inline: want a uint8",
	keyed(""):                             "empty segment",
	keyed("a/"):                           "empty segment",
	keyed(strings.Repeat("é", 513)):       "longer than 1024 bytes",
	keyed(strings.Repeat("a/", 32) + "a"): "more than 32 segments",
}

func TestMalformedFramesAreRefusedWithTheCause(t *testing.T) {
	for frame, want := range malformed {
		if m, err := Decode([]byte(frame)); m != nil || !errors.Is(err, ErrMalformed) || !strings.Contains(err.Error(), want) {
			t.Errorf("%.80s: %v, want %q", frame, err, want)
		}
	}
}

func TestEncodeRefusesWhatDecodeWould(t *testing.T) {
	for _, m := range []Message{
		nil, (*Delta)(nil), &Delta{}, step(1, Op{}), step(1, Op{Kind: CellSet, Node: Node{Payload: Payload{Opaque: true}}}),
		&Snapshot{Nodes: []Node{{Key: "/"}}}, &Reply{Error: "\xff"}, &CrdtSync{Ops: []CrdtOp{{State: Payload{Blob: &Blob{Backend: "tape"}}}}},
	} {
		_, err := Encode(m)
		tarntest.ExpectError(t, err, ErrMalformed)
	}
}

func TestNodeIDsAreFixedForGood(t *testing.T) {
	if got := NodeID("a"); got != 0xaf63dc4c8601ec8c%(1<<53) {
		t.Errorf("got %#x", got)
	}
}

func FuzzDecode(f *testing.F) {
	for frame := range canonical {
		f.Add([]byte(frame))
	}
	for frame := range malformed {
		f.Add([]byte(frame))
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		m, err := Decode(frame)
		if err != nil {
			tarntest.ExpectError(t, err, ErrMalformed)
			return
		}
		canon := encode(m)
		if again, err := Decode(canon); err != nil || !reflect.DeepEqual(again, m) {
			t.Fatalf("%s came back as %+v, %v", canon, again, err)
		}
		tarntest.Must(t, validate(m.tag(), canon))
	})
}
