package persistence

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"io"
	"os"
	"regexp"
	"runtime"
	"sync"
)

// Versioned returns the fingerprint of code that its author calls version v.
func Versioned(v string) string { return "v:" + v }

// Build returns the fingerprint of code that has no version: the identity of
// the running executable. If that cannot be read, no later process shares it.
var Build = sync.OnceValue(func() string {
	path := "/proc/self/exe" // still this program after an upgrade replaces the file
	if runtime.GOOS != "linux" {
		path, _ = os.Executable()
	}
	f, err := os.Open(path)
	if err != nil {
		return "b:" + rand.Text()
	}
	defer f.Close() //nolint:errcheck // only read
	id, err := identify(f)
	if err != nil {
		return "b:" + rand.Text()
	}
	return "b:" + id
})

// The linker writes this hash of the build's inputs near the start of the file:
// in a note for ELF, and between quotes elsewhere.
var buildID = regexp.MustCompile(`(?:Go\x00\x00|Go build ID: ")([\w-]{20}(?:/[\w-]{20}){3})`)

// identify hashes an executable's build id or, failing that, all of it.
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
	return base64.RawURLEncoding.EncodeToString(h.Sum(nil)[:12]), nil
}
