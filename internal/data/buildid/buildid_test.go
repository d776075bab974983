package buildid

import (
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"os"
	"os/exec"
	"strings"
	"testing"
)

// Stores hold fingerprints of this form, and a test binary is an ordinary executable.
func TestAnExecutableIsKnownByItsBuildID(t *testing.T) {
	path, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	id, err := exec.CommandContext(t.Context(), "go", "tool", "buildid", path).Output()
	if err != nil {
		t.Fatal(err)
	}
	sum := sha256.Sum256([]byte(strings.TrimSpace(string(id))))
	if got, want := Build(), "b:"+base64.RawURLEncoding.EncodeToString(sum[:12]); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestABuildInDoubtIsLikeNoOther(t *testing.T) {
	ids, doubt := []string{"known"}, errors.New("unreadable")
	if a, b := combine(ids, doubt), combine(ids, doubt); a == b || len(a) != idLength {
		t.Errorf("got %s and %s", a, b)
	}
}

func TestRefreshChangesOnlyTheBuild(t *testing.T) {
	now := Build()
	defer latest.Store(latest.Load())
	before := unversioned + strings.Repeat("x", idLength)
	latest.Store(&survey{fingerprint: before, first: true}) // as if a module had been loaded since
	for old, want := range map[string]string{before: now, before + "<in": now + "<in", Versioned("1"): Versioned("1"), "": ""} {
		if got := Refresh(old); got != want {
			t.Errorf("%q becomes %q, want %q", old, got, want)
		}
	}
}

func BenchmarkRefresh(b *testing.B) {
	fingerprint := Build()
	for b.Loop() {
		Refresh(fingerprint)
	}
}
