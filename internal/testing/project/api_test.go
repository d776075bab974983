package project

import (
	"flag"
	"fmt"
	"go/types"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/tools/go/packages"
)

var update = flag.Bool("update", false, "add what is new to api.txt")

const apiFile = root + "/api.txt"

var offered = []string{module, module + "/storage/...", module + "/introspection/...", module + "/kit/..."}

func TestTheAPIOnlyGrows(t *testing.T) {
	t.Parallel()
	data, err := os.ReadFile(apiFile)
	if err != nil {
		t.Fatal(err)
	}
	promised, current := strings.FieldsFunc(string(data), func(r rune) bool { return r == '\n' || r == '\r' }), listAPI(t)
	for _, line := range promised {
		if !slices.Contains(current, line) {
			t.Errorf("programs rely on this, and it is gone or changed: %s", line)
		}
	}
	if *update && !t.Failed() {
		if err := os.WriteFile(apiFile, []byte(strings.Join(current, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
		return
	}
	for _, line := range current {
		if !slices.Contains(promised, line) {
			t.Errorf("this is new; if it is to be kept for good, run make api: %s", line)
		}
	}
}

// listAPI returns a line for each thing that a program can name.
func listAPI(t *testing.T) (lines []string) {
	pkgs, err := packages.Load(&packages.Config{Mode: packages.NeedName | packages.NeedTypes, Dir: root}, offered...)
	if err != nil || packages.PrintErrors(pkgs) > 0 {
		t.Fatalf("the packages do not load: %v", err)
	}
	for _, p := range pkgs {
		if strings.Contains(p.PkgPath, "/internal/") {
			continue
		}
		for _, name := range p.Types.Scope().Names() {
			if o := p.Types.Scope().Lookup(name); o.Exported() {
				for _, line := range describe(o) {
					lines = append(lines, strings.TrimPrefix(p.PkgPath, "github.com/tarn-go/")+": "+line)
				}
			}
		}
	}
	slices.Sort(lines)
	return lines
}

// parameterName finds what a signature may change without harm. Type parameters
// begin with a capital.
var parameterName = regexp.MustCompile(`(\(|, )[a-z_]\w* ([^ ])`)

func describe(o types.Object) []string {
	qualify := func(p *types.Package) string {
		if p == o.Pkg() {
			return ""
		}
		return p.Name()
	}
	text := func(t types.Type) string { return parameterName.ReplaceAllString(types.TypeString(t, qualify), "$1$2") }
	if _, ok := o.(*types.Func); ok {
		return []string{"func " + o.Name() + strings.TrimPrefix(text(o.Type()), "func")}
	}
	if c, ok := o.(*types.Const); ok {
		return []string{fmt.Sprintf("%s = %s", types.ObjectString(o, qualify), c.Val().ExactString())}
	}
	named, ok := o.Type().(*types.Named)
	if name, isType := o.(*types.TypeName); !ok || !isType || name.IsAlias() {
		return []string{types.ObjectString(o, qualify)}
	}

	var lines []string
	switch u := named.Underlying().(type) {
	case *types.Struct:
		lines = append(lines, "type "+text(named)+" struct")
		for i := range u.NumFields() {
			if f := u.Field(i); f.Exported() {
				// A tag gives the field's name in JSON.
				lines = append(lines, strings.TrimSpace(fmt.Sprintf("field %s.%s %s %s", o.Name(), f.Name(), text(f.Type()), u.Tag(i))))
			}
		}
	case *types.Interface:
		// One line, since another method would break those who implement it.
		var methods []string
		for m := range u.Methods() {
			if !m.Exported() {
				methods = []string{"unexported methods"}
				break
			}
			methods = append(methods, m.Name())
		}
		lines = append(lines, fmt.Sprintf("type %s interface { %s }", text(named), strings.Join(methods, ", ")))
	default:
		lines = append(lines, "type "+text(named)+" "+text(u))
	}
	byValue := types.NewMethodSet(named)
	all := types.NewMethodSet(types.NewPointer(named))
	if types.IsInterface(named) {
		all = byValue
	}
	for m := range all.Methods() {
		if receiver := o.Name(); m.Obj().Exported() {
			if byValue.Lookup(o.Pkg(), m.Obj().Name()) == nil {
				receiver = "*" + receiver
			}
			lines = append(lines, fmt.Sprintf("method (%s) %s%s", receiver, m.Obj().Name(), strings.TrimPrefix(text(m.Type()), "func")))
		}
	}
	return lines
}
