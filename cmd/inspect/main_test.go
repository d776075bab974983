package main

import (
	"io"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/tarn-go/tarn/internal/pgtest"
)

func TestMain(m *testing.M) {
	testscript.Main(pgtest.Main{M: m}, map[string]func(){"inspect-process": main})
}

// testApp returns an invocation with no input, no environment and no terminal.
func testApp(stdout, stderr io.Writer) *app {
	return &app{
		stdin: strings.NewReader(""), stdout: stdout, stderr: stderr,
		getenv: func(string) string { return "" }, isTerminal: func(io.Writer) bool { return false },
	}
}
