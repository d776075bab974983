package project

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const (
	module = "github.com/tarn-go/tarn"
	root   = "../../.."
)

// goCommand runs the go command in the repository, and returns its lines.
func goCommand(t *testing.T, args ...string) []string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), "go", args...)
	cmd.Dir, cmd.Stderr = root, &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("go %s: %v\n%s", args[0], err, &stderr)
	}
	return strings.Split(strings.TrimSpace(string(out)), "\n")
}

// layers are those of docs/architecture.md, from the bottom. The last is package tarn.
var layers = []string{
	"/storage", "/internal/data/record", "/internal/data/replica", "/registry", "/graph", "/gates", "/invalidation",
	"/persistence", "/runner", "/events", "/settle", "/internal/engine", "/internal/maintain", "/introspection", "",
}

func TestImportsRunOneWay(t *testing.T) {
	for i, layer := range layers {
		for _, dep := range goCommand(t, "list", "-deps", module+layer) {
			name, ours := strings.CutPrefix(dep, module)
			if ours && (slices.Index(layers, name) > i || strings.HasPrefix(name, "/kit/")) {
				t.Errorf("%s depends on %s, which is above it", module+layer, dep)
			}
		}
	}
}

func TestPackageTarnLinksNoHeavyDependency(t *testing.T) {
	light := []string{
		module, "github.com/fxamacker/cbor/v2", "github.com/tidwall/btree", "github.com/x448/float16",
		"go.etcd.io/bbolt", "golang.org/x/sys",
	}
	for _, m := range goCommand(t, "list", "-deps", "-f", "{{with .Module}}{{.Path}}{{end}}", module) {
		if m != "" && !slices.Contains(light, m) {
			t.Errorf("a program that only calls tarn.Open links %s", m)
		}
	}
}
