// Package golden tests that what a release has stored keeps working.
//
// The stores in testdata/format1 were written by the first release, running the program of
// program_test.go through the sessions of fill_test.go. Neither may change without the
// stores, and with write_test.go they must compile against that release: regenerate.sh
// copies them into it.
package golden
