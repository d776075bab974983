// Package slow keeps an ordinary run of the tests short. What takes long runs only
// if TARN_SLOW is 1, as it is under "make slow", which tests every package whose
// tests import this one.
package slow

import (
	"os"
	"testing"
)

// Sized returns full in a slow run, and otherwise sample.
func Sized[T any](sample, full T) T {
	if os.Getenv("TARN_SLOW") == "1" {
		return full
	}
	return sample
}

// Only skips the test, except in a slow run. It is for what has no smaller size.
func Only(t testing.TB) {
	t.Helper()
	if Sized(true, false) {
		t.Skip("this test is slow; set TARN_SLOW=1 to run it")
	}
}
