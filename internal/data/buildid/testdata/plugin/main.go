// Plugin is built with -buildmode=plugin.
package main

import (
	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/buildid/testdata/report"
)

var answer string // set by the linker

// Answer is for the host's own nodes to call.
func Answer() string { return answer }

// Define defines a node in the plugin.
func Define(db *tarn.Engine) func() { return report.Define(db, Answer) }
