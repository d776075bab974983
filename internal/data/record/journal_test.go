package record_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/storage"
)

// The keys are spelled out, since stores hold them.
func TestTheJournalIsReadFromItsEpochOn(t *testing.T) {
	const one, two, three = "\x00\x00\x00\x00\x00\x00\x00\x01", "\x00\x00\x00\x00\x00\x00\x00\x02", "\x00\x00\x00\x00\x00\x00\x00\x03"
	sealed := func(key, payload string) storage.Write { return record.Seal([]byte(key), []byte(payload)) }
	for name, c := range map[string]struct {
		holds []storage.Write
		epoch record.Epoch
		want  []string
	}{
		"empty": {},
		"epoch 0": {
			[]storage.Write{sealed("j*", ""), sealed("j*p/", ""), sealed("j1a", "")},
			0, []string{`"" "" true`, `"p/" "p0" true`, `"a" "a\x00\x02" true`},
		},
		"epoch 2": {
			[]storage.Write{sealed("j", two), sealed("j*", ""), sealed("j:"+two+"*p/", ""), sealed("j:"+two+"1a", "")},
			2, []string{`"" "" true`, `"p/" "p0" true`, `"a" "a\x00\x02" true`},
		},
		"an entry of a later epoch": {
			[]storage.Write{sealed("j", two), sealed("j:"+three+"1a", "")}, 2, []string{`"" "" false`},
		},
		"a lost epoch": {[]storage.Write{sealed("j:"+one+"1a", "")}, 0, []string{`"" "" false`}},
		"a damaged epoch": {
			[]storage.Write{{Key: []byte("j"), Value: []byte("mould")}, sealed("j:"+one+"1a", "")},
			0, []string{`"" "" false`, `"" "" false`},
		},
	} {
		t.Run(name, func(t *testing.T) {
			kv, err := memkv.NewDisk().Open()
			if err == nil {
				err = kv.Apply(c.holds)
			}
			if err != nil {
				t.Fatal(err)
			}
			var got []string
			epoch, err := record.ReadJournal(kv, func(_ []byte, s record.Span, sound bool) bool {
				got = append(got, fmt.Sprintf("%q %q %t", string(s.Lo), string(s.Hi), sound))
				return true
			})
			if err != nil || epoch != c.epoch || !slices.Equal(got, c.want) {
				t.Errorf("read %s in epoch %d, %v; want %s in %d", got, epoch, err, c.want, c.epoch)
			}
		})
	}
}
