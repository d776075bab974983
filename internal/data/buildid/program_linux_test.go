package buildid

import (
	"bytes"
	"debug/elf"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tarn-go/tarn/internal/testing/slow"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// A bench is a directory in which programs are built, and share one store.
type bench struct {
	*testing.T
	dir string
}

func newBench(t *testing.T) bench { return bench{t, t.TempDir()} }

func (b bench) run(command ...string) string {
	b.Helper()
	cmd := exec.CommandContext(b.Context(), command[0], command[1:]...)
	cmd.Env = append(os.Environ(), "STORE="+filepath.Join(b.dir, "store"))
	out, err := cmd.CombinedOutput()
	if err != nil {
		b.Fatalf("%q: %v\n%s", command, err, out)
	}
	return strings.TrimSpace(string(out))
}

func (b bench) expect(want string, command ...string) {
	b.Helper()
	if got := b.run(command...); got != want {
		b.Fatalf("%q prints %q, want %q", command, got, want)
	}
}

// build builds a program of testdata, in which the linker sets the answer.
func (b bench) build(program, mode, answer string) string {
	b.Helper()
	path := filepath.Join(b.dir, program+" "+answer)
	b.run("go", "build", "-buildvcs=false", "-buildmode="+mode, "-ldflags=-s -w -X main.answer="+answer, "-o", path, "./testdata/"+program)
	return path
}

func (b bench) copyOf(path string) string {
	to := filepath.Join(b.TempDir(), filepath.Base(path))
	b.run("cp", path, to)
	return to
}

// upgrades checks that a command resumes the results of an old build at path, and
// not once a new one has taken its place.
func (b bench) upgrades(path, next string, command ...string) {
	b.Helper()
	b.expect("computed old", command...)
	b.expect("resumed old", command...)
	b.run("mv", next, path)
	b.expect("computed new", command...)
	b.expect("resumed new", command...)
}

func lacks(t *testing.T, what string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatal("this test needs", what)
	}
	t.Skip("this test needs", what)
}

// slowWithCgo is for tests that run the system's linker several times.
func slowWithCgo(t *testing.T) {
	t.Helper()
	slow.Only(t)
	if _, err := exec.LookPath("gcc"); err != nil || newBench(t).run("go", "env", "CGO_ENABLED") != "1" {
		lacks(t, "gcc and cgo")
	}
}

func loaderOf(t *testing.T, path string) string {
	t.Helper()
	for _, segment := range must(elf.NewFile(bytes.NewReader(must(os.ReadFile(path))))).Progs {
		if segment.Type == elf.PT_INTERP {
			loader := strings.TrimSuffix(string(must(io.ReadAll(segment.Open()))), "\x00")
			if _, err := os.Stat(loader); err == nil {
				return loader
			}
		}
	}
	lacks(t, "a dynamic loader")
	return ""
}

func TestAProgramIsItselfWhenItsFileIsReplaced(t *testing.T) {
	b := newBench(t)
	app, next := b.build("app", "exe", "old"), b.build("app", "exe", "new")
	old := b.copyOf(app)
	b.upgrades(app, next, app)
	b.expect("resumed new", b.copyOf(app), b.copyOf(old)) // it replaces its own file before it opens the store
	b.expect("computed old", old)
}

func TestAProgramIsItselfHoweverItIsStarted(t *testing.T) {
	slow.Only(t) // a position-independent build compiles the standard library again
	b := newBench(t)
	app, next := b.build("app", "pie", "old"), b.build("app", "pie", "new")
	loader, old := loaderOf(t, app), b.copyOf(app)
	b.upgrades(app, next, loader, app)
	b.expect("resumed new", app)

	// Each of these replaces its own file before it opens the store.
	b.expect("resumed new", b.copyOf(app), b.copyOf(old))
	b.expect("computed old", loader, b.copyOf(old), b.copyOf(app))
	b.expect("computed new", loader, b.copyOf(app), b.copyOf(old))
	b.expect("computed old", old)
}

func TestASharedLibraryIsNotItsHost(t *testing.T) {
	slowWithCgo(t)
	b := newBench(t)
	caller, library := filepath.Join(b.dir, "caller"), b.build("library", "c-shared", "old")
	b.run("gcc", "-o", caller, "testdata/caller.c", "-ldl")
	b.upgrades(library, b.build("library", "c-shared", "new"), caller, library)
}

func TestAPluginIsPartOfTheBuild(t *testing.T) {
	slowWithCgo(t)
	b := newBench(t)
	host, old, next := b.build("host", "exe", ""), b.build("plugin", "plugin", "old"), b.build("plugin", "plugin", "new")
	for _, when := range []string{"before Open", "to define a node", "for a closure to call", "after the definition"} {
		t.Run("loaded "+when, func(t *testing.T) {
			b := newBench(t)
			plugin := b.copyOf(old)
			b.upgrades(plugin, b.copyOf(next), host, when, plugin)
		})
	}
	b.expect("computed old", host, "during the run", old)
	b.expect("computed new", host, "during the run", next)
}
