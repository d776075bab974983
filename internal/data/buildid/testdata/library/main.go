// Library is built with -buildmode=c-shared.
package main

import "C"

import "github.com/tarn-go/tarn/internal/data/buildid/testdata/report"

var answer string // set by the linker

//export Run
func Run() { report.Define(report.Open(), func() string { return answer })() }

func main() {}
