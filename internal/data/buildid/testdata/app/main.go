// App is an ordinary program. Given a path, it first moves that file over its own.
package main

import (
	"os"

	"github.com/tarn-go/tarn/internal/data/buildid/testdata/report"
)

var answer string // set by the linker

func main() {
	if len(os.Args) > 1 {
		report.Must(0, os.Rename(os.Args[1], os.Args[0]))
	}
	report.Define(report.Open(), func() string { return answer })()
}
