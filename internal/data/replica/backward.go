package replica

import (
	"bytes"
	"iter"
	"math/big"
	"slices"

	"github.com/tarn-go/tarn/internal/data/record"
)

// A store can only be scanned forwards, and that is also how its adapter checks it for
// damage. So going backwards finds where the last page of a span begins, by halving the
// span, and scans that page. The cost grows with the length of keys, not with their number.

// ScanBackward is Scan in descending order.
func (r *Replica) ScanBackward(span record.Span) iter.Seq[*Doc] {
	return func(yield func(*Doc) bool) {
		for size := 64; span.Lo < span.Hi && r.err == nil; size = min(4*size, 512) {
			last := record.Span{Lo: r.lastPage(span, size), Hi: span.Hi}
			page, drops := slices.Collect(r.Scan(last)), r.drops
			span.Hi = last.Lo
			for _, d := range slices.Backward(page) {
				if r.drops != drops {
					span.Hi, size = d.Key.Next(), 1 // what the page holds may be out of date
					break
				}
				if r.err != nil || !yield(r.current(d)) {
					return
				}
			}
		}
	}
}

// lastPage returns where the last documents of a span begin, about so many of them.
func (r *Replica) lastPage(span record.Span, size int) record.Key {
	resident := 0
	r.sort()
	r.sorted.Descend(span.Hi, func(k record.Key, _ *Doc) bool {
		if k < span.Hi && k >= span.Lo {
			if resident++; resident == size {
				span.Lo = k
			}
		}
		return k > span.Lo
	})
	if r.partial {
		if k := record.Parse(r.lastRecords(span, size)).Key; span.Contains(k) {
			return k
		}
	}
	return span.Lo
}

// lastRecords returns a stored key from which a span holds between half and twice so many
// records. It returns nil if the span holds fewer.
func (r *Replica) lastRecords(span record.Span, size int) []byte {
	from, to := span.OwnBounds()
	var enough []byte
	for cut, few := 1, to; r.err == nil; cut *= 2 {
		// Until there is a bound with enough, the keys that begin as the end does are the likeliest.
		var start []byte
		if enough != nil {
			start = between(enough, few)
		} else if start = to[:max(len(to)-cut, 0)]; bytes.Compare(start, from) < 0 {
			start = from
		}
		if bytes.Compare(start, few) >= 0 {
			break
		}
		var keys [][]byte
		r.ScanRecords(start, to, func(key, _ []byte) bool {
			keys = append(keys, slices.Clone(key))
			return len(keys) <= 2*size
		})
		switch {
		case len(keys) > 2*size:
			enough = keys[size]
		case len(keys) > size/2:
			return keys[0]
		default:
			few = start
		}
	}
	return nil
}

// between returns the key halfway from lo to hi, as if keys were fractions.
func between(lo, hi []byte) []byte {
	size := max(len(lo), len(hi))
	number := func(key []byte) *big.Int {
		return new(big.Int).SetBytes(append(slices.Clone(key), make([]byte, size-len(key))...))
	}
	sum := new(big.Int).Add(number(lo), number(hi))
	return sum.Rsh(sum, 1).FillBytes(make([]byte, size))
}
