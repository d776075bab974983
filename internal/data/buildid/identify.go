package buildid

import (
	"crypto/sha256"
	"encoding/base64"
	"io"
	"regexp"
)

// The linker writes this hash of the build's inputs near the start of the file:
// in a note for ELF, and between quotes elsewhere.
var buildID = regexp.MustCompile(`(?:Go\x00\x00|Go build ID: ")([\w-]{20}(?:/[\w-]{20}){3})`)

// identify hashes an object's build id or, failing that, all of it.
func identify(r io.Reader) (string, error) {
	head, err := io.ReadAll(io.LimitReader(r, 32<<10))
	if err != nil {
		return "", err
	}
	h := sha256.New()
	if m := buildID.FindSubmatch(head); m != nil {
		h.Write(m[1])
	} else {
		h.Write(head)
		if _, err := io.Copy(h, r); err != nil {
			return "", err
		}
	}
	return shorten(h.Sum(nil)), nil
}

const idLength = 16

func shorten(sum []byte) string { return base64.RawURLEncoding.EncodeToString(sum)[:idLength] }
