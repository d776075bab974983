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

// components are those of docs/architecture.md, from the bottom.
var components = []string{
	"/registry", "/graph", "/gates", "/invalidation", "/persistence/journal", "/persistence", "/runner",
	"/runner/lifecycle", "/settle", "/events", "/internal/peers", "/internal/engine",
}

// layers are all of the repository, from the bottom. One that ends in a slash holds what lies under it.
var layers = slices.Concat(
	[]string{"/storage", "/storage/", "/internal/data/"}, components,
	[]string{"/internal/engine/core", "/internal/backends", "/internal/maintain", "/introspection", "/introspection/", "", "/kit/", "/cmd/", "/examples/", "/internal/testing/"},
)

func layerOf(t *testing.T, path string) int {
	name := strings.TrimPrefix(path, module)
	i := slices.IndexFunc(layers, func(l string) bool { return l == name || strings.HasSuffix(l, "/") && strings.HasPrefix(name, l) })
	if i < 0 {
		t.Errorf("%s is in no layer", path)
	}
	return max(i, slices.Index(layers, "/internal/data/")) // storage and the data under it make one floor
}

func TestImportsRunOneWay(t *testing.T) {
	for _, line := range goCommand(t, "list", "-f", "{{.ImportPath}} {{join .Imports ` `}}", "./...") {
		imports := strings.Fields(line)
		for _, dep := range imports[1:] {
			if strings.HasPrefix(dep, module) && layerOf(t, dep) > layerOf(t, imports[0]) {
				t.Errorf("%s imports %s, which is above it", imports[0], dep)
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
