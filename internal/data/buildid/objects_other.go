//go:build !linux

package buildid

import (
	"errors"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
)

var initialModule, inPlugin = lastModule(), openingPlugin()

// objectIDs identifies the executable, provided that it holds all the Go code.
// These systems have no list of mappings that can be read without cgo.
func objectIDs() ([]string, error) {
	if inPlugin || lastModule() != initialModule || isLibrary() {
		return nil, errors.New("there is Go code outside the executable")
	}
	path, err := os.Executable()
	if err != nil {
		return nil, err
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close() //nolint:errcheck // only read
	id, err := identify(f)
	return []string{id}, err
}

func isLibrary() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.ContainsFunc(info.Settings, func(s debug.BuildSetting) bool {
		return s.Key == "-buildmode" && s.Value != "exe" && s.Value != "pie"
	})
}

// openingPlugin reports whether plugin.Open is among the callers.
func openingPlugin() bool {
	var pcs [32]uintptr
	frames := runtime.CallersFrames(pcs[:runtime.Callers(0, pcs[:])])
	for {
		frame, more := frames.Next()
		if found := strings.HasPrefix(frame.Function, "plugin."); found || !more {
			return found
		}
	}
}
