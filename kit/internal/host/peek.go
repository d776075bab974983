package host

import (
	"iter"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/engine/core"
)

// Peek returns the committed keys of source data, from a key on. That is no read of tx,
// which neither takes on their labels nor conflicts with their writers. So the keys may
// only guide it to what it then reads.
func Peek[T any](tx *tarn.Tx, of tarn.Collection[T], from string) iter.Seq[string] {
	return func(yield func(string) bool) {
		c, prefix := core.Of(tx.Engine()), record.KeyOf(of.Address())+"/"
		span := record.Under(prefix)
		span.Lo = prefix.Member(from)
		c.Within(func() {
			for d := range c.Replica().Scan(span) {
				if (d.Value.Exists() || d.Damaged) && !yield(prefix.MemberName(d.Key)) {
					return
				}
			}
		})
	}
}
