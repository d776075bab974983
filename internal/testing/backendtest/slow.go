package backendtest

import "os"

// Sized returns full if TARN_SLOW is 1, and otherwise sample, which keeps an
// ordinary run of the tests short.
func Sized[T any](sample, full T) T {
	if os.Getenv("TARN_SLOW") == "1" {
		return full
	}
	return sample
}
