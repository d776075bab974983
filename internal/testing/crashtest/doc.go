// Package crashtest holds the tests of what a whole engine survives: a killed
// process, a power cut, a failing store, damaged files, input at the limits, and
// a later release.
//
// The long run is
//
//	go test ./internal/testing/crashtest -run Kill -kills 1000
//
// The stores in testdata/format1 stand for those that users have on disk. This
// writes them, and refuses to replace them unless -overwrite is added, which is
// only for a format that has not been released:
//
//	go test ./internal/testing/crashtest -run Format1 -generate
package crashtest
