package project

import (
	"fmt"
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/tools/go/packages"
)

var (
	goBlock  = regexp.MustCompile("(?ms)^```go\n(.*?)^```$")
	link     = regexp.MustCompile(`\]\(([^):#]+)(?:#[^)]*)?\)`)
	selector = regexp.MustCompile(`(?:^|[^.\w])([a-z]\w*)\.[A-Z]`)
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func pages() []string { return append(must(filepath.Glob(root+"/docs/*.md")), root+"/README.md") }

func TestTheLinksOfTheManualLeadSomewhere(t *testing.T) {
	for _, page := range pages() {
		prose := goBlock.ReplaceAllString(string(must(os.ReadFile(page))), "")
		for _, m := range link.FindAllStringSubmatch(prose, -1) {
			if _, err := os.Stat(filepath.Join(filepath.Dir(page), m[1])); err != nil {
				t.Errorf("%s: %v", page, err)
			}
		}
	}
}

// A block is a whole file, or declarations, or the statements of a function that
// has ctx, db and err. The last two get their imports here.
func TestTheCodeOfTheManualCompiles(t *testing.T) {
	t.Parallel()
	importable := map[string]string{"prometheus": "github.com/prometheus/client_golang/prometheus"}
	for _, path := range slices.Concat(goCommand(t, append([]string{"list"}, offered...)...), strings.Fields(
		"bytes context encoding/json errors fmt io log log/slog maps net net/http os slices strconv strings testing time")) {
		importable[filepath.Base(path)] = path
	}
	config := &packages.Config{Mode: packages.NeedTypes | packages.NeedSyntax, Dir: root, Overlay: make(map[string][]byte)}
	var patterns []string
	for _, page := range pages() {
		text := string(must(os.ReadFile(page)))
		for _, at := range goBlock.FindAllStringSubmatchIndex(text, -1) {
			dir := fmt.Sprint("./internal/testing/project/block", len(patterns))
			position := fmt.Sprintf("//line %s:%d\n", must(filepath.Abs(page)), strings.Count(text[:at[2]], "\n")+1)
			config.Overlay[must(filepath.Abs(filepath.Join(root, dir, "block.go")))] = []byte(complete(position, text[at[2]:at[3]], importable))
			patterns = append(patterns, dir)
		}
	}
	blocks := must(packages.Load(config, patterns...))
	if len(blocks) != len(patterns) || len(blocks) == 0 {
		t.Fatalf("%d of %d blocks were loaded", len(blocks), len(patterns))
	}
	for _, block := range blocks {
		for _, err := range block.Errors {
			if err.Kind == packages.ParseError || err.Kind == packages.TypeError && !strings.Contains(err.Msg, "and not used") {
				t.Error(err)
			}
		}
	}
}

func complete(position, code string, importable map[string]string) string {
	if strings.HasPrefix(code, "package ") {
		return position + code
	}
	code = position + code
	if _, err := parser.ParseFile(token.NewFileSet(), "", "package block\n"+code, 0); err != nil {
		code = "func _(ctx context.Context, db *tarn.Engine) (err error) {{\n" + code + "}\nreturn nil\n}"
	}
	var imports []string
	for _, m := range selector.FindAllStringSubmatch(code, -1) {
		if path := importable[m[1]]; path != "" {
			imports = append(imports, fmt.Sprintf("import %q\n", path))
		}
	}
	slices.Sort(imports)
	return "package block\n" + strings.Join(slices.Compact(imports), "") + code
}
