package crdt

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"testing"

	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/mirror"
)

// The fixture is from lazily-hub/lazily-spec.
const fixture = "../../../shared/vectors/lazily/anti_entropy_converge.json"

func TestFixtureOpsConvergeInEitherOrderAndOnlyOnce(t *testing.T) {
	text, err := os.ReadFile(fixture)
	if errors.Is(err, fs.ErrNotExist) {
		t.Skip("the lazily-spec fixture is not at", fixture)
	}
	var f struct {
		Scenarios []struct {
			Ops    json.RawMessage
			Expect struct {
				Applied   int `json:"applied_count"`
				Converged []struct {
					Key   string
					State struct{ Inline []byte }
				}
			}
		}
	}
	tarntest.Must(t, errors.Join(err, json.Unmarshal(text, &f)))
	for _, s := range f.Scenarios {
		m, err := mirror.Decode(fmt.Appendf(nil, `{"CrdtSync":{"ops":%s}}`, s.Ops))
		tarntest.Must(t, err)
		frame := m.(*mirror.CrdtSync)
		for _, reversed := range []bool{false, true} {
			d, registers := newDevice(t), make(map[string]Register[[]byte])
			for _, want := range s.Expect.Converged {
				registers[want.Key] = NewRegister[[]byte](d.Replica, want.Key)
			}
			// Reversed, a peer's earlier write follows its later one, and is no news.
			if news := d.merge(trusted, frame); !reversed && news != s.Expect.Applied {
				t.Errorf("%d ops were news, want %d", news, s.Expect.Applied)
			}
			if news := d.merge(trusted, frame); news != 0 {
				t.Errorf("%d ops were news twice", news)
			}
			for _, want := range s.Expect.Converged {
				tarntest.Expect(t, registers[want.Key], want.State.Inline)
			}
			slices.Reverse(frame.Ops)
		}
	}
}
