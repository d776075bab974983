package record

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"

	"github.com/fxamacker/cbor/v2"

	"github.com/tarn-go/tarn/storage"
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Go strings hold any bytes, so they are stored as byte strings.
var (
	encoder = must(cbor.EncOptions{
		Sort:   cbor.SortCoreDeterministic,
		String: cbor.StringToByteString,
	}.EncMode())
	decoder = must(cbor.DecOptions{
		ByteStringToString: cbor.ByteStringToStringAllowed,
		MaxArrayElements:   1 << 21,
	}.DecMode())
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// The checksum covers the key too, so a record cannot pass for another.
func checksum(key, payload []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, payload)
}

// Seal returns the write that stores payload under key, with its checksum.
func Seal(key, payload []byte) storage.Write {
	return storage.Write{Key: key, Value: binary.BigEndian.AppendUint32(payload, checksum(key, payload))}
}

// Unseal returns the payload of a stored record.
func Unseal(key, value []byte) ([]byte, error) {
	n := len(value) - crc32.Size
	if n < 0 || binary.BigEndian.Uint32(value[n:]) != checksum(key, value[:n]) {
		return nil, fmt.Errorf("%w: record %q fails its checksum", storage.ErrCorrupt, key)
	}
	return value[:n], nil
}

// Erase returns the write that removes key.
func Erase(key []byte) storage.Write { return storage.Write{Key: key, Delete: true} }

// Encode returns the write that stores one of this package's structs.
func Encode[T Observation | RangeReader](key []byte, v *T) storage.Write {
	return Seal(key, must(encoder.Marshal(v)))
}

// Decode is the inverse of [Encode].
func Decode[T Observation | RangeReader](key, value []byte) (*T, error) {
	payload, err := Unseal(key, value)
	if err != nil {
		return nil, err
	}
	v := new(T)
	if err := decoder.Unmarshal(payload, v); err != nil {
		return nil, malformed(key, err)
	}
	return v, nil
}

func malformed(key []byte, err error) error {
	return fmt.Errorf("%w: record %q: %w", storage.ErrCorrupt, key, err)
}
