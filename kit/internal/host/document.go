package host

import (
	"fmt"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/codec"
	"github.com/tarn-go/tarn/runner"
	"github.com/tarn-go/tarn/storage"
)

// maxDepth leaves a level for the event that a value is put in, and one for its receipt.
const maxDepth = storage.MaxDepth - 2

// Storable encodes what is kept now and becomes part of an event later. It refuses what
// would then be too large to leave.
func Storable[T any](what string, x T, maxBytes int) (tarn.Value, error) {
	v, err := codec.Encode(x)
	if err == nil && (v.Size() > maxBytes || v.Depth() > maxDepth) {
		err = fmt.Errorf("%w: %s has %d bytes and nests %d deep, and the limits are %d and %d",
			tarn.ErrTooLarge, what, v.Size(), v.Depth(), maxBytes, maxDepth)
	}
	return v, err
}

// Erase deletes a document that tx has read, with its labels. They would otherwise
// stay in the store, for a key that is never used again.
func Erase[T any](tx *tarn.Tx, c tarn.Collection[T], key string) {
	c.Delete(tx, key)
	if labels := tx.Labels(); len(labels) > 0 {
		tx.Declassify(c.At(key), labels...)
	}
}

// Fail ends the function of tx with err, as a write that cannot go on does.
func Fail(tx *tarn.Tx, err error) { runner.Of(tx).Fail(err) }
