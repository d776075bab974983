package record

import (
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/storage"
)

// A Document is a value with what the engine knows about it.
type Document struct {
	Value  storage.Value
	Labels *label.Set
	// Writer is the node that derived the value. It is nil for source data.
	Writer *Key
}

// Empty reports whether there is nothing to store. Labels outlive a deleted
// value, since its absence tells something too.
func (d *Document) Empty() bool { return !d.Value.Exists() && d.Labels == nil }

// header precedes the value of a document that has labels, or a writer other
// than the node of its own name.
type header struct {
	_      struct{} `cbor:",toarray"`
	Labels []string
	Writer Key
}

// The two common headers take one byte.
const (
	sourceHeader  = 0xf4 // CBOR false
	derivedHeader = 0xf5 // CBOR true
)

// EncodeDocument returns the write that stores d under k, or removes it.
func EncodeDocument(k Key, d Document) storage.Write {
	key := k.Own(TypeDocument)
	if d.Empty() {
		return Erase(key)
	}
	b := make([]byte, 0, d.Value.Size()+8)
	switch {
	case d.Labels == nil && d.Writer == nil:
		b = append(b, sourceHeader)
	case d.Labels == nil && *d.Writer == k:
		b = append(b, derivedHeader)
	default:
		h := header{Labels: d.Labels.Names()}
		if d.Writer != nil {
			h.Writer = *d.Writer
		}
		b = append(b, must(encoder.Marshal(h))...)
	}
	return Seal(key, d.Value.AppendCBOR(b))
}

// DecodeDocument is the inverse of [EncodeDocument].
func DecodeDocument(k Key, key, value []byte) (Document, error) {
	payload, err := Unseal(key, value)
	if err != nil {
		return Document{}, err
	}
	var d Document
	switch {
	case len(payload) > 0 && payload[0] == sourceHeader:
		payload = payload[1:]
	case len(payload) > 0 && payload[0] == derivedHeader:
		d.Writer, payload = new(k), payload[1:]
	default:
		var h header
		if payload, err = decoder.UnmarshalFirst(payload, &h); err != nil {
			return Document{}, malformed(key, err)
		}
		if d.Labels = label.Of(h.Labels...); h.Writer != "" {
			d.Writer = new(h.Writer)
		}
	}
	if err := d.Value.UnmarshalCBOR(payload); err != nil {
		return Document{}, malformed(key, err)
	}
	return d, nil
}
