package badgerkv

import (
	"bytes"

	"github.com/dgraph-io/badger/v4"

	"github.com/tarn-go/tarn/internal/data/adapter"
)

func (s *store) Scan(from, to []byte, visit func(key, value []byte) bool) error {
	c := cursor{audit: s.audit, from: dataKey(from), to: dataKey(to), ahead: 8}
	if to == nil {
		c.to = []byte{dataPrefix[0] + 1}
	}
	var err error
	if c.covered, err = s.audit.cover(c.from, c.from, c.ahead); err != nil {
		return err
	}
	s.pin.RLock()
	txn := s.db.NewTransactionAt(s.visible, false)
	// While blocks are unchecked, Badger must not pass over any by itself.
	c.it = txn.NewIterator(badger.IteratorOptions{Prefix: rangePrefix(c.from, c.to), AllVersions: c.covered != nil})
	s.pin.RUnlock()
	defer txn.Discard()
	defer c.it.Close()

	for {
		if err := adapter.Contain(c.next); err != nil || c.ended || !visit(c.key[len(dataPrefix):], c.value) {
			return err
		}
	}
}

// A cursor goes through the entries in [from, to), and has each block audited
// before it believes what Badger found there.
type cursor struct {
	it       *badger.Iterator
	audit    *audit
	from, to []byte
	covered  []byte // the keys before this one have been audited; nil if all
	ahead    int    // how many entries further each audit goes; it grows with the scan

	key, value []byte
	ended      bool
}

func (c *cursor) next() (err error) {
	if c.key == nil {
		c.it.Seek(c.from)
	} else {
		c.it.Next()
	}
	for ; c.it.Valid() && bytes.Compare(c.it.Item().Key(), c.to) < 0; c.it.Next() {
		item := c.it.Item()
		if bytes.Equal(item.Key(), c.key) {
			continue // an older version
		}
		c.key = item.KeyCopy(c.key)
		if err := c.cover(c.key); err != nil {
			return err
		}
		if !item.IsDeletedOrExpired() && item.UserMeta() != gravestone {
			c.value, err = valueOf(item, c.value)
			return err
		}
	}
	c.ended = true
	return c.cover(c.to)
}

func (c *cursor) cover(key []byte) (err error) {
	if c.covered != nil && bytes.Compare(key, c.covered) >= 0 {
		c.ahead = min(2*c.ahead, maxAhead)
		c.covered, err = c.audit.cover(c.covered, key, c.ahead)
	}
	return err
}

// rangePrefix returns a prefix of every key in [from, to). Badger's iterators
// have no upper bound, but a prefix keeps one from opening other tables and
// from wading through deleted keys past the end.
func rangePrefix(from, to []byte) []byte {
	n := 0
	for n < len(from) && n < len(to) && from[n] == to[n] {
		n++
	}
	if n < len(from) && n == len(to)-1 && from[n]+1 == to[n] {
		n++
	}
	return from[:n]
}
