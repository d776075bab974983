// Host loads a plugin, at the moment that its first argument names.
package main

import (
	"os"
	"plugin"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/buildid/testdata/report"
)

func load[T any](name string) T {
	return report.Must(report.Must(plugin.Open(os.Args[2])).Lookup(name)).(T)
}

func main() {
	switch os.Args[1] {
	case "before Open":
		answer := load[func() string]("Answer")
		report.Define(report.Open(), answer)()
	case "to define a node":
		db := report.Open()
		load[func(*tarn.Engine) func()]("Define")(db)()
	case "for a closure to call":
		db := report.Open()
		answer := load[func() string]("Answer")
		report.Define(db, func() string { return answer() })()
	case "after the definition":
		var answer func() string
		finish := report.Define(report.Open(), func() string { return answer() })
		answer = load[func() string]("Answer")
		finish()
	case "during the run":
		report.Define(report.Open(), func() string { return load[func() string]("Answer")() })()
	}
}
