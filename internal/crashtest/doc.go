// Package crashtest holds the tests of what a whole engine survives: a killed
// process, a power cut, a failing store, damaged files, input at the limits, and
// a later release.
//
// The long run is
//
//	go test ./internal/crashtest -run Kill -kills 1000
package crashtest
