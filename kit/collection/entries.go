package collection

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/follow"
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/storage"
)

// An index has an entry for each key of each row, whose name is that key and the row's. It
// counts those under a prefix only once they are many; the rest are quickly counted by a scan.
// If a prefix has a counter, so have the shorter ones.

const (
	// A counter is made once its prefix is seen to have manyEntries, and goes below fewEntries.
	manyEntries = 32
	fewEntries  = 16
	// Looking costs a scan, so only about one new entry in sampleEntries has it done.
	sampleEntries = 16
	// faultyRoom is what the name of a faulty entry needs after the parts that could be stored.
	faultyRoom = 1 + 32
)

// entries is the tally of an index.
type entries struct {
	index  *follower
	all    []entry
	buffer []byte
}

type entry struct {
	document
	row  string
	sign int
}

func newEntries(f *follower, rows int) tally[[]Key] {
	return &entries{index: f, all: make([]entry, 0, rows)}
}

func (t *entries) add(row string, keys []Key, labels *label.Set, sign int) {
	first := len(t.all)
	for _, key := range keys {
		name, err := t.name(row, key)
		e := entry{document{name, storage.Null(), labels}, row, sign}
		if err != nil {
			e.value = faultValue(row, err)
		}
		t.all = append(t.all, e)
	}
	if own := t.all[first:]; len(own) > 1 {
		slices.SortFunc(own, byName)
		t.all = t.all[:first+len(slices.CompactFunc(own, func(a, b entry) bool { return a.name == b.name }))]
	}
}

// name returns that of an entry. One that cannot be stored lies as near its place as it can.
func (t *entries) name(row string, key Key) (string, error) {
	b, err := appendKey(append(t.buffer[:0], entryNames...), key)
	if t.buffer = b; err == nil && len(b)+1+len(row) <= t.index.room {
		t.buffer = append(append(b, keyEnd), row...)
		return string(t.buffer), nil
	}
	if err == nil {
		err = fmt.Errorf("%w: its key in the index and its own take %d bytes, and there is room for %d",
			tarn.ErrTooLarge, len(b)+1+len(row), t.index.room)
	}
	return string(b[:max(min(len(b), t.index.room-faultyRoom), 1)]) + faultyMark + digest(string(b)+"\x00"+row), err
}

func byName(a, b entry) int { return cmp.Or(strings.Compare(a.name, b.name), a.sign-b.sign) }

// keyOf returns the name of an entry up to the key of its row, and that key.
func keyOf(name string) (key, row string) {
	i := len(entryNames)
	for next := i; next > 0; next = nextPart(name, i) {
		i = next
	}
	i = min(i+1, len(name))
	return name[:i], name[i:]
}

func (t *entries) Size() (documents, bytes int) {
	for _, e := range t.all {
		bytes += e.size()
	}
	return len(t.all), bytes
}

// Check refuses a key that another row has, or gets too.
func (t *entries) Check(out *follow.Output) error {
	gone, had, taken := make(map[string]bool), make(map[string]bool), make(map[string]string)
	for _, e := range t.all {
		gone[e.name], had[e.name] = e.sign < 0, had[e.name] || e.sign < 0
	}
	for _, e := range t.all {
		if e.sign < 0 || had[e.name] {
			continue
		}
		if e.value.Kind() != storage.KindNull {
			return faultOf(e.value)
		}
		key, _ := keyOf(e.name)
		other, found := taken[key]
		for name, d := range out.Under(key) {
			if !gone[name] {
				if other, found = name[len(key):], true; d.Labels != nil {
					other = "(labelled)"
				}
				break
			}
		}
		if taken[key] = e.row; found {
			return fmt.Errorf("%w: rows %q and %q, in %v", ErrDuplicate, other, e.row, t.index.name)
		}
	}
	return nil
}

func (t *entries) Apply(out *follow.Output) {
	slices.SortFunc(t.all, byName)
	changed := t.all[:0]
	for i := 0; i < len(t.all); i++ {
		switch e := t.all[i]; {
		case e.sign > 0:
			out.Add(e.name, e.value, e.labels)
			changed = append(changed, e)
		case i+1 == len(t.all) || t.all[i+1].name != e.name:
			out.Set(e.name, tarn.Value{}, nil)
			changed = append(changed, e)
		default: // it stays
			i++
			if after := t.all[i]; !after.labels.Equal(e.labels) || !after.value.Equal(e.value) {
				out.Set(e.name, after.value, after.labels)
				changed = append(changed, e, after)
			}
		}
	}
	if len(changed) > 0 {
		recount(out, changed, len(entryNames))
	}
}

// recount brings up to date the counter of the prefix that some entries share, which is so
// long, and those of longer ones.
func recount(out *follow.Output, changed []entry, length int) {
	prefix := changed[0].name[:length]
	name := counterNames + prefix[len(entryNames):]
	var c census
	switch stored := out.Get(name); {
	case stored.Exists():
		c.merge(stored)
		for _, e := range changed {
			c.count(e.labels, int64(e.sign))
		}
		if c.rows < fewEntries {
			c.rows = 0
		}
	case len(changed) >= manyEntries || slices.ContainsFunc(changed, sampled):
		for _, d := range out.Under(prefix) {
			c.count(d.Labels, 1)
		}
		if c.rows < manyEntries {
			return
		}
	default:
		return
	}
	for c.store(out, name); len(changed) > 0; {
		same, end := 1, nextPart(changed[0].name, length)
		if end > 0 {
			for same < len(changed) && strings.HasPrefix(changed[same].name, changed[0].name[:end]) {
				same++
			}
			recount(out, changed[:same], end)
		}
		changed = changed[same:]
	}
}

func sampled(e entry) bool {
	return e.sign > 0 && crc32.ChecksumIEEE([]byte(e.name))%sampleEntries == 0
}
