package persistence

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/storage"
)

// Digest returns the digest of what a read would see now. It changes exactly
// when the read would be invalidated. The site is that of the document, and is
// not used for a range.
func Digest(rep *replica.Replica, r *record.Read, site *registry.Site) storage.Digest {
	if r.End != "" {
		return RangeDigest(rep, r)
	}
	rep.Fill(site.Doc)
	failure := ""
	if w := site.Writer; w != nil && w.Failure() != nil {
		failure = "failed: " + w.Failure().Err.Error() + w.Failure().ID
	}
	return ReadDigest(r, &site.Doc.Document, failure)
}

// ReadDigest is Digest for a read of a document whose writer has the given
// failure, or none.
func ReadDigest(r *record.Read, d *record.Document, failure string) storage.Digest {
	found, depth := d.Value.Walk(r.Path)
	labels := d.Labels
	var seen storage.Digest
	switch r.Depth {
	case record.Deep:
		seen = found.Digest()
	case record.Shallow:
		seen = found.ShapeDigest()
	case record.Exists:
		seen = graph.Presence(found).Digest()
	case record.Order:
		labels = nil
	}
	if depth == len(r.Path) && labels == nil && failure == "" && r.Depth != record.Order {
		return seen
	}
	b := binary.AppendUvarint(seen[:], uint64(depth))
	return sum(appendLabels(appendText(b, failure), labels))
}

// RangeDigest is Digest for a range.
func RangeDigest(rep *replica.Replica, r *record.Read) storage.Digest {
	h := sha256.New()
	var b []byte
	for d := range rep.Scan(r.Span()) {
		if d.Empty() && !d.Damaged {
			continue
		}
		b = appendLabels(appendText(b[:0], string(d.Key)), d.Labels)
		switch {
		case d.Damaged:
			b = append(b, '!')
		case !d.Value.Exists():
			b = append(b, '-')
		case r.Depth == record.Deep:
			digest := d.Value.Digest()
			b = append(append(b, '='), digest[:]...)
		default:
			b = append(b, '+')
		}
		h.Write(b)
	}
	return storage.Digest(h.Sum(b[:0]))
}

func outputDigest(d *replica.Doc) storage.Digest {
	if d.Damaged {
		return storage.Digest{}
	}
	return OutputDigest(&d.Document)
}

// OutputDigest returns the digest of what a run left behind. It tells a result
// from source data that has the same value.
func OutputDigest(d *record.Document) storage.Digest {
	state := ""
	if d.Writer == nil && !d.Empty() {
		state = "source"
	}
	return ReadDigest(&record.Read{}, d, state)
}

func appendText(b []byte, s string) []byte {
	return append(binary.AppendUvarint(b, uint64(len(s))), s...)
}

func appendLabels(b []byte, labels *label.Set) []byte {
	names := labels.Names()
	b = binary.AppendUvarint(b, uint64(len(names)))
	for _, name := range names {
		b = appendText(b, name)
	}
	return b
}

func sum(b []byte) storage.Digest {
	s := sha256.Sum256(b)
	return storage.Digest(s[:])
}
