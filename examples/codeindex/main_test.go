package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A project is a small tree with a store.
type project struct {
	*testing.T
	config
}

func newProject(t *testing.T) project {
	p := project{t, config{dir: t.TempDir(), db: filepath.Join(t.TempDir(), "db"), json: true}}
	p.write("go.mod", "module m\n\ngo 1.26\n")
	p.write("main.go", `package main; import "m/a"; func main() {}`)
	p.write("a/a.go", `package a; import "m/b"; func A() {}`)
	p.write("a/more.go", `package a; import "fmt"; var X, y int; type T int; func (T) M() {}`)
	p.write("b/b.go", `package b; import "os"`)
	return p
}

func (p project) path(name string) string { return filepath.Join(p.dir, name) }

func (p project) write(name, text string) {
	p.Helper()
	tarntest.Must(p, os.MkdirAll(filepath.Dir(p.path(name)), 0o700))
	tarntest.Must(p, os.WriteFile(p.path(name), []byte(text), 0o600))
}

func (p project) start() (r report) {
	p.Helper()
	var out bytes.Buffer
	tarntest.Must(p, run(p.Context(), p.config, &out, io.Discard))
	tarntest.Must(p, json.Unmarshal(out.Bytes(), &r))
	return r
}

// expect starts the program, and checks what ran, and that the report is the one
// that an empty store gives.
func (p project) expect(runs int64) report {
	p.Helper()
	got := p.start()
	p.db = filepath.Join(p.TempDir(), "db")
	want := p.start()
	if want.Runs = runs; !reflect.DeepEqual(got, want) {
		p.Fatalf("got  %+v\nwant %+v", got, want)
	}
	return got
}

func expectEqual[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got  %+v\nwant %+v", got, want)
	}
}

// agreeWithGoList compares the files and the imports of the packages that have files.
func agreeWithGoList(t *testing.T, r report, dir, pattern string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "go", "list", "-e", "-json=ImportPath,GoFiles,Imports", pattern)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "CGO_ENABLED=0", "GOFLAGS=", "GOWORK=off", "GOPROXY=off")
	out, err := cmd.Output()
	tarntest.Must(t, err)
	got := map[string]pkg{}
	for _, e := range r.Packages {
		got[e.Path] = e.pkg
	}
	for d := json.NewDecoder(bytes.NewReader(out)); d.More(); {
		var want struct {
			ImportPath       string
			GoFiles, Imports []string
		}
		tarntest.Must(t, d.Decode(&want))
		if p := got[want.ImportPath]; p.Files != len(want.GoFiles) || !slices.Equal(p.Imports, slices.Sorted(slices.Values(want.Imports))) {
			t.Errorf("got %+v, want %+v", p, want)
		}
		delete(got, want.ImportPath)
	}
	if len(got) > 0 {
		t.Errorf("go list skips %q", slices.Sorted(maps.Keys(got)))
	}
}

func TestTheStandardLibraryAgreesWithGoList(t *testing.T) {
	p := project{t, config{db: filepath.Join(t.TempDir(), "db"), json: true}}
	first := p.start()
	agreeWithGoList(t, first, p.TempDir(), "std")
	first.Runs = 0
	expectEqual(t, p.start(), first)
}

func TestItSkipsWhatGoListSkips(t *testing.T) {
	p := newProject(t)
	p.write("go.mod", "module m\n\ngo 1.26\n\nignore (\n\t./top\n\tanywhere\n)\n")
	for _, name := range []string{
		"a/a_test.go", "a/_x.go", "a/.x.go", "a/x_plan9.go", "a/testdata/x.go", "a/vendor/v/x.go", "a/vendor/x.go", "a/dir.go/x.go",
		"_c/x.go", ".c/x.go", "nested/x.go", "nested/deeper/x.go", "top/x.go", "a/top/x.go", "a/anywhere/x.go", "notanywhere/x.go",
	} {
		p.write(name, `package a; import "io"`)
	}
	p.write("nested/go.mod", "module nested")
	p.write("b/gen.go", "//go:build ignore\n\npackage main\nimport \"io\"")
	p.write("b/on.go", "//go:build cgo\n\npackage b\nimport \"io\"")
	p.write("b/off.go", "//go:build !cgo\n\npackage b\nimport \"sort\"")
	p.write("b/c.go", `package b; import ("C"; "io")`)
	p.write("b/doc.go", `package documentation`)
	p.write("b/marked.go", "\ufeffpackage b\r\nimport `bytes`\r\n")
	p.write("b/target.txt", `package b; import "math"`)
	for link, target := range map[string]string{"b/link.go": "target.txt", "b/loop": "..", "b/folder.go": "../a"} {
		tarntest.Must(t, os.Symlink(target, p.path(link)))
	}
	r := p.start()
	agreeWithGoList(t, r, p.dir, "./...")
	expectEqual(t, r.Errors, nil)

	p.dir = p.path("b/loop/a") // through a link, and below the module's root
	agreeWithGoList(t, p.start(), p.dir, "m/a/...")
}

func TestTheReportHoldsTransitiveImports(t *testing.T) {
	p := newProject(t)
	expectEqual(t, p.start(), report{Runs: 4 + 3 + 2, Packages: map[string]entry{
		".": {"m", pkg{Files: 1, Imports: []string{"m/a"}}, reach{Dependencies: 4}},
		"a": {"m/a", pkg{Files: 2, Imports: []string{"fmt", "m/b"}, Exports: 3}, reach{3, 1}},
		"b": {"m/b", pkg{Files: 1, Imports: []string{"os"}}, reach{1, 2}},
	}})
	p.write("b/b.go", `package b; import "m/a"`)
	expectEqual(t, p.expect(4).Packages["b"].reach, reach{2, 2})

	var out strings.Builder
	p.json, p.progress = false, true
	tarntest.Must(t, run(t.Context(), p.config, &out, io.Discard))
	expectEqual(t, out.String(), `most depended on  dependents  dependencies  files  exports
m/a               2           2             2      3
m/b               2           2             1      0
m                 0           3             1      0

packages: 3, files: 4, computations run: 0
`)
}

func TestAnEditRunsOnlyWhatItConcerns(t *testing.T) {
	p := newProject(t)
	p.start()
	p.expect(0)
	p.write("b/b.go", `package b; import "os"`)
	p.expect(0)
	p.write("b/b.go", `package b; import "os" // a comment`)
	p.expect(1) // the file
	p.write("b/b.go", `package b; import "os"; var B int`)
	p.expect(3) // its package and the report too
	p.write("b/b.go", `package b; import "io"; var B int`)
	p.expect(4) // and the transitive imports
	p.write("go.mod", "module n")
	p.expect(3 + 2) // no file
}

func TestAddedDeletedAndRenamedFilesAreSeen(t *testing.T) {
	p := newProject(t)
	p.start()
	p.write("b/new.go", `package b`)
	expectEqual(t, p.expect(3).Packages["b"].Files, 2)
	tarntest.Must(t, os.Rename(p.path("b/new.go"), p.path("b/newer.go")))
	p.expect(2)
	tarntest.Must(t, os.Remove(p.path("a/more.go")))
	expectEqual(t, p.expect(3).Packages["a"].Imports, []string{"m/b"})
	tarntest.Must(t, os.Rename(p.path("b"), p.path("c")))
	expectEqual(t, slices.Sorted(maps.Keys(p.expect(5).Packages)), []string{".", "a", "c"})
	tarntest.Must(t, os.RemoveAll(p.path("c")))
	expectEqual(t, len(p.expect(2).Packages), 2)
}

func TestAnEditThatKeepsSizeAndTimeIsSeen(t *testing.T) {
	p := newProject(t)
	for _, imported := range []string{"os", "io", "os"} {
		p.write("b/b.go", `package b; import "`+imported+`"`)
		tarntest.Must(t, os.Chtimes(p.path("b/b.go"), time.Time{}, time.Unix(1e9, 0)))
		expectEqual(t, p.start().Packages["b"].Imports, []string{imported})
	}
}

func TestOnlyTheStampOfAFileAtRestIsTrusted(t *testing.T) {
	old := time.Now().Add(-time.Minute)
	at := func(changed time.Time, size int64) listing { return listing{"a.go": newStamp(changed, size)} }
	now := time.Now()
	expectEqual(t,
		[]bool{at(old, 1).proves(at(old, 1)), at(old, 1).proves(at(old, 2)), at(old, 1).proves(at(old.Add(1), 1)), at(now, 1).proves(at(now, 1))},
		[]bool{true, false, false, false})
}

func TestTextThatChangedAfterItsSumWasTakenIsNotAnalyzed(t *testing.T) {
	_, err := source{Sum: checksum([]byte("package b"))}.analyze(newProject(t).dir, "b/b.go")
	tarntest.ExpectError(t, err, errChanged)
}

func TestBadFilesAreReportedUntilTheyAreMended(t *testing.T) {
	p := newProject(t)
	p.write("a/bad.go", "package a\nimport \"io\"\nfunc {")
	p.write("b/empty.go", "")
	tarntest.Must(t, os.Symlink("missing", p.path("b/link.go")))
	p.start()
	r := p.expect(0)
	expectEqual(t, r.Packages["a"].Imports, []string{"fmt", "io", "m/b"})
	expectEqual(t, len(r.Errors), 3)
	for i, name := range []string{"a/bad.go:3:6", "b/empty.go", "link.go"} {
		if !strings.Contains(r.Errors[i], name) {
			t.Errorf("%q does not name %s", r.Errors[i], name)
		}
	}
	for _, name := range []string{"a/bad.go", "b/empty.go", "b/missing"} {
		p.write(name, "package "+name[:1])
	}
	expectEqual(t, p.expect(3+2+2).Errors, nil)
}

func TestNamesAndQuotesReachATerminalAsText(t *testing.T) {
	p := newProject(t)
	p.json = false
	p.write("é\t\x1b[31m/x\n.go", "`\x1b[2J\xff\"\\`")
	p.write("é\t\x1b[31m/y.go", "`\x1b[2J\"\\`")
	var stdout, stderr strings.Builder
	tarntest.Must(t, run(t.Context(), p.config, &stdout, &stderr))
	expectEqual(t, strings.Split(stderr.String(), "\n"), []string{
		`é\t\x1b[31m/x\n.go:1:6: illegal UTF-8 encoding`,
		`é\t\x1b[31m/y.go:1:1: expected 'package', found ` + "`" + `\x1b[2J"\` + "`",
		"",
	})
	if !strings.Contains(stdout.String(), `m/é\t\x1b[31m `) {
		t.Errorf("the report is %q", &stdout)
	}
}

func TestFilesAsOtherEditorsSaveThemAgreeWithGoList(t *testing.T) {
	p := newProject(t)
	p.write("go.mod", "module m\r\n\r\ngo 1.26\r\n")
	p.write("crlf/a.go", "//go:build !plan9\r\n\r\npackage a\r\nimport \"os\"")
	p.write("crlf/b.go", "\ufeff//go:build ignore\r\n\r\npackage a\r\nimport \"io\"")
	p.write("latin/a.go", "// caf\xe9\npackage a")
	p.write("utf16/a.go", "\xff\xfep\x00a\x00c\x00k\x00")
	r := p.start()
	agreeWithGoList(t, r, p.dir, "./...")
	if len(r.Errors) != 2 || !strings.HasPrefix(r.Errors[0], "latin/a.go:1:7: illegal UTF-8") || !strings.Contains(r.Errors[1], "got UTF-16") {
		t.Errorf("errors are %q", r.Errors)
	}
}

func TestWhatCannotBeReadIsReported(t *testing.T) {
	p := newProject(t)
	tarntest.Must(t, errors.Join(os.Chmod(p.path("a/more.go"), 0), os.Chmod(p.path("b"), 0)))
	mend := func() {
		tarntest.Must(t, errors.Join(os.Chmod(p.path("a/more.go"), 0o600), os.Chmod(p.path("b"), 0o700)))
	}
	defer mend()
	if _, err := os.ReadDir(p.path("b")); err == nil {
		t.Skip("this user may read anything")
	}
	r := p.start()
	expectEqual(t, []int{len(r.Errors), len(r.Packages), r.Packages["a"].Files}, []int{2, 2, 1})
	mend()
	expectEqual(t, p.expect(2+2+2).Errors, nil)
}

func TestTreesDoNotDisturbEachOther(t *testing.T) {
	cache := t.TempDir()
	for _, name := range []string{"XDG_CACHE_HOME", "HOME", "LocalAppData"} {
		t.Setenv(name, cache)
	}
	for _, db := range []string{"", filepath.Join(cache, "shared")} {
		p, q := newProject(t), newProject(t)
		p.db, q.db = db, db
		q.write("b/b.go", `package b; import "io"`)
		p.start()
		q.start()
		p.expect(0)
		q.expect(0)
	}
}

func TestBadArgumentsAreNamed(t *testing.T) {
	p := newProject(t)
	held, err := tarn.Open(p.db)
	tarntest.Must(t, err)
	defer func() { tarntest.Must(t, held.Close()) }()
	p.write("broken/go.mod", "module")
	for want, c := range map[string]config{
		"nowhere":                 {dir: p.path("nowhere"), db: p.db},
		"main.go is not a folder": {dir: p.path("main.go"), db: p.db},
		"main.go":                 {dir: p.dir, db: p.path("main.go")},
		"go.mod:1":                {dir: p.path("broken"), db: p.path("db")},
		tarn.ErrLocked.Error():    p.config,
	} {
		if err := run(t.Context(), c, io.Discard, io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error is %v, want %q in it", err, want)
		}
	}
}

func TestWatchFollowsEdits(t *testing.T) {
	p := newProject(t)
	p.watch, p.db = true, p.path("index.db")
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	r, w := io.Pipe()
	go func() { w.CloseWithError(run(ctx, p.config, w, io.Discard)) }()
	reports := json.NewDecoder(r)
	await := func(folder string, imports ...string) {
		t.Helper()
		for {
			var r report
			if tarntest.Must(t, reports.Decode(&r)); slices.Equal(r.Packages[folder].Imports, imports) {
				return
			}
		}
	}
	await("b", "os")
	p.write("b/b.go", `package b; import "io"`)
	await("b", "io")
	p.write("new/deep/c.go", `package c; import "os"`)
	await("new/deep", "os")
	tarntest.Must(t, os.Rename(p.path("new"), p.path("moved")))
	await("moved/deep", "os")
	p.write("moved/deep/c.go", `package c; import "io"`)
	await("moved/deep", "io")
	tarntest.Must(t, os.RemoveAll(p.path("moved")))
	await("moved/deep")
	cancel()
	_, err := io.Copy(io.Discard, r)
	tarntest.Must(t, err)
}
