// Package wasmcache gives Graphviz a cache that is the user's own.
//
// As it is initialized, go-graphviz compiles itself and keeps the machine code
// under a fixed name in the temporary folder. Where users share that folder, the
// second of them would crash on the first one's files, or run them. So TMPDIR
// points elsewhere from this package's initialization until [Restore].
//
// That comes in time because Go initializes packages in the order of their paths,
// as far as imports allow. This one sorts before wazero, which go-graphviz needs,
// and must import nothing that wazero does not.
package wasmcache

import "os"

var original, wasSet = os.LookupEnv("TMPDIR")

// Restore sets TMPDIR back. Package main calls it as it is initialized.
func Restore() {
	if wasSet {
		_ = os.Setenv("TMPDIR", original) // it was valid before
	} else {
		_ = os.Unsetenv("TMPDIR")
	}
}
