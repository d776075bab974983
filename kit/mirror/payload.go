package mirror

import (
	"errors"
	"fmt"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/storage"
)

const typeJSON = "json"

// payloadOf returns v as JSON, or else an opaque payload.
func payloadOf(v tarn.Value) Payload {
	text, err := v.MarshalJSON()
	if err != nil || !v.Exists() {
		return Payload{Opaque: true}
	}
	return Payload{Bytes: text}
}

// value reads a payload that has come from outside. One of an unknown type stays
// bytes. A link is refused, since a read would follow it into our own documents.
func (p Payload) value(typeTag string) (v tarn.Value, err error) {
	switch {
	case p.Opaque || p.Blob != nil:
		return v, errors.New("the payload is not inline")
	case typeTag != typeJSON:
		v = storage.Bytes(p.Bytes)
	default:
		err = v.UnmarshalJSON(p.Bytes)
	}
	switch {
	case err != nil:
	case v.HasLinks() || !v.Exists():
		err = errors.New("the payload holds a link, or is absent")
	case v.Size() > storage.MaxDocumentBytes || v.Depth() > storage.MaxDepth:
		err = fmt.Errorf("%w: the payload does not fit in a document", tarn.ErrTooLarge)
	}
	return v, err
}
