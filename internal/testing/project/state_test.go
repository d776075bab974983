package project

import (
	"go/ast"
	"go/types"
	"slices"
	"strings"
	"testing"

	"golang.org/x/tools/go/packages"
)

// owners names the one package that may write each of a node's structs.
var owners = map[string]string{
	"GraphState": "/graph", "AgendaState": "/invalidation", "PullState": "/settle", "StoreState": "/persistence",
}

// freshness holds the transitions between stale and clean, which belong to invalidation.
var freshness = []string{"MarkInvalid", "MarkSuspect", "MarkClean", "SetNeverRan", "BeginRun", "BeginReplay", "BeginCheck", "AbortRun"}

func TestEachComponentKeepsToItsOwnState(t *testing.T) {
	t.Parallel()
	var patterns []string
	for _, name := range slices.Concat(components, []string{"", "/introspection", "/internal/maintain", "/kit/..."}) {
		patterns = append(patterns, module+name)
	}
	const mode = packages.NeedName | packages.NeedTypes | packages.NeedSyntax | packages.NeedTypesInfo
	pkgs, err := packages.Load(&packages.Config{Mode: mode, Dir: root}, patterns...)
	if err != nil || packages.PrintErrors(pkgs) > 0 {
		t.Fatalf("the packages do not load: %v", err)
	}
	own := 0
	for _, p := range pkgs {
		name := strings.TrimPrefix(p.PkgPath, module)
		for at, owner := range claims(p) {
			if own++; owner != name {
				t.Errorf("%s: %s belongs to %s", p.Fset.Position(at.Pos()), types.ExprString(at), owner)
			}
		}
		if slices.Contains(components, name) {
			checkNoHooks(t, p.Types)
		}
	}
	if own < 50 {
		t.Errorf("only %d uses of a component's state were recognised", own)
	}
}

// claims returns where p writes a component's state or changes a node's freshness, and who may.
func claims(p *packages.Package) map[*ast.SelectorExpr]string {
	found := make(map[*ast.SelectorExpr]string)
	written := func(x ast.Expr) {
		at, _ := x.(*ast.SelectorExpr)
		if s := p.TypesInfo.Selections[at]; s != nil && isNode(s.Recv()) {
			node := s.Recv().(*types.Pointer).Elem().Underlying().(*types.Struct)
			if owner := owners[node.Field(s.Index()[0]).Name()]; owner != "" {
				found[at] = owner
			}
		}
	}
	for _, file := range p.Syntax {
		for n := range ast.Preorder(file) {
			switch n := n.(type) {
			case *ast.AssignStmt:
				for _, x := range n.Lhs {
					written(x)
				}
			case *ast.IncDecStmt:
				written(n.X)
			case *ast.SelectorExpr:
				if s := p.TypesInfo.Selections[n]; s != nil && isNode(s.Recv()) && slices.Contains(freshness, n.Sel.Name) {
					found[n] = "/invalidation"
				}
			}
		}
	}
	return found
}

func isNode(t types.Type) bool { return t.String() == "*"+module+"/registry.Node" }

// checkNoHooks looks at the types that constructors return for fields by which to call upwards.
func checkNoHooks(t *testing.T, p *types.Package) {
	for _, name := range p.Scope().Names() {
		fn, ok := p.Scope().Lookup(name).(*types.Func)
		if !ok || name != "Open" && name != "New" && name != "NewTimer" {
			continue
		}
		made := fn.Signature().Results().At(0).Type().(*types.Pointer).Elem()
		for field := range made.Underlying().(*types.Struct).Fields() {
			if _, basic := field.Type().Underlying().(*types.Basic); field.Exported() && !basic {
				t.Errorf("%v has the assignable field %s", made, field.Name())
			}
		}
	}
}
