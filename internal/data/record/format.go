package record

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/tarn-go/tarn/storage"
)

// FormatKey holds the record that says whose store this is. It sorts first,
// and keeps its shape in every format.
const FormatKey = "!format"

// Version is the format that this release writes. It reads the earlier ones too.
const Version = 2

const magic = "tarn "

// Format returns the record that a new store begins with.
func Format() storage.Write {
	return Seal([]byte(FormatKey), []byte(magic+strconv.Itoa(Version)))
}

// CheckFormat verifies that r is a store which this release understands, or
// holds nothing at all.
func CheckFormat(r storage.Reader) (empty bool, err error) {
	value, found, err := r.Get([]byte(FormatKey))
	if err != nil {
		return false, err
	}
	if found {
		return false, CheckFormatRecord(value)
	}
	empty = true
	if err := r.Scan(nil, nil, func(_, _ []byte) bool { empty = false; return false }); err != nil {
		return false, err
	}
	if !empty {
		// Another engine may have just begun the store.
		if value, found, err = r.Get([]byte(FormatKey)); err == nil && found {
			return false, CheckFormatRecord(value)
		}
		return false, fmt.Errorf("%w: it holds data but no format record, so it is not tarn's, or a restore into it has not finished", storage.ErrCorrupt)
	}
	return true, nil
}

// CheckFormatRecord verifies the value under [FormatKey].
func CheckFormatRecord(value []byte) error {
	payload, err := Unseal([]byte(FormatKey), value)
	if err != nil {
		return err
	}
	digits, ours := strings.CutPrefix(string(payload), magic)
	version, err := strconv.Atoi(digits)
	switch {
	case !ours || err != nil || version < 1 || digits != strconv.Itoa(version):
		return fmt.Errorf("%w: its format record is not tarn's", storage.ErrCorrupt)
	case version > Version:
		return fmt.Errorf("%w: the store has format %d, and this release reads up to %d",
			storage.ErrFormat, version, Version)
	}
	return nil
}
