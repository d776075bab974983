package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"unicode"

	"github.com/goccy/go-graphviz"
	"github.com/spf13/cobra"

	"github.com/tarn-go/tarn/cmd/inspect/internal/wasmcache"
	"github.com/tarn-go/tarn/introspection"
)

func init() { wasmcache.Restore() }

func (a *app) graph() *cobra.Command {
	cmd := &cobra.Command{
		Use: "graph STORE", Short: "Draw the graph, or the part around a node",
		Long: `Graph draws who reads whom; arrows follow the data. A graph of more vertices than
the limit is drawn as an overview, with like nodes as one group.`,
		Example: `  inspect graph shop.db --format svg > shop.svg
  inspect graph shop.db --around total --depth 3 --format mermaid
  inspect graph shop.db --expand 'order/*@total'`,
	}
	var q introspection.GraphQuery
	format := "dot"
	choice(cmd, &format, "format", "what to print", "dot", "mermaid", "json", "svg")
	cmd.Flags().StringVar(&q.Around, "around", "", "only what lies upstream and downstream of this `id`")
	cmd.Flags().IntVar(&q.Depth, "depth", 2, "with --around, go `N` reads each way")
	cmd.Flags().IntVar(&q.Limit, "limit", 150, "draw about `N` vertices at most")
	cmd.Flags().BoolVar(&q.Overview, "overview", false, "group like nodes, even in a small graph")
	cmd.Flags().StringArrayVar(&q.Expand, "expand", nil, "in an overview, draw a few members of this `group`")
	return a.looking(cmd, 1, 1, func(ctx context.Context, s source, _ []string) error {
		if a.json {
			format = "json"
		}
		draw := formats[format]
		switch {
		case draw == nil:
			return failf(errInput, "unknown format %q: want dot, mermaid, json or svg", format)
		case q.Depth < 1 || q.Limit < 1:
			return failf(errInput, "--depth and --limit must be at least 1")
		}
		g, err := s.Graph(ctx, q)
		if err != nil {
			return err
		}
		text, err := draw(ctx, g)
		if err == nil {
			_, err = a.out.Write(text)
		}
		switch {
		case !g.Truncated || format == "json":
		case g.Overview && len(g.Vertices) < q.Limit:
			a.warn("the statuses and edges of big groups come from a sample")
		default:
			a.warn("the graph shows only a part; use --around, or a higher --limit")
		}
		return err
	})
}

var formats = map[string]func(context.Context, introspection.Graph) ([]byte, error){
	"dot":     func(_ context.Context, g introspection.Graph) ([]byte, error) { return dot(g, onPaper), nil },
	"mermaid": func(_ context.Context, g introspection.Graph) ([]byte, error) { return mermaid(g), nil },
	"json":    func(_ context.Context, g introspection.Graph) ([]byte, error) { return encode(g, "  ") },
	"svg":     func(ctx context.Context, g introspection.Graph) ([]byte, error) { return svg(ctx, g, onPaper) },
}

type palette struct{ fill, line string }

var palettes = map[introspection.Status]palette{
	"":                          {"#ffffff", "#64748b"},
	introspection.StatusClean:   {"#dcfce7", "#16a34a"},
	introspection.StatusStale:   {"#fed7aa", "#ea580c"},
	introspection.StatusSuspect: {"#fef9c3", "#ca8a04"},
	introspection.StatusGated:   {"#ede9fe", "#7c3aed"},
	introspection.StatusPending: {"#dbeafe", "#2563eb"},
	introspection.StatusRunning: {"#dbeafe", "#2563eb"},
	introspection.StatusFailed:  {"#fecaca", "#dc2626"},
	introspection.StatusDamaged: {"#fecaca", "#dc2626"},
}

func paletteOf(s introspection.Status) palette {
	return cmp.Or(palettes[s], palette{"#e2e8f0", "#64748b"})
}

// caption returns the lines of a vertex. The status is spelled out, for those
// to whom the colour says nothing.
func caption(v introspection.Vertex) []string {
	note := string(v.Status)
	if v.Members > 0 {
		if note = grouped(v.Members); v.AtLeast {
			note = "at least " + note
		}
		if n := v.Statuses[v.Status]; n == v.Members {
			note += " " + string(v.Status)
		} else if n > 0 && v.Status != introspection.StatusClean {
			note = grouped(n) + " " + string(v.Status) + " of " + note
		} else {
			note += " members"
		}
	}
	if note == "" || v.Members == 0 && v.Status == introspection.StatusClean {
		return []string{safe(v.ID)}
	}
	return []string{safe(v.ID), safe(note)}
}

// numbers names the vertices by their places, so that no id is ever syntax.
func numbers(g introspection.Graph) map[string]int {
	places := make(map[string]int, len(g.Vertices))
	for i, v := range g.Vertices {
		places[v.ID] = i
	}
	return places
}

var dotShapes = map[introspection.Kind]string{
	introspection.KindComputation: `shape=box style="rounded,filled"`,
	introspection.KindEffect:      `shape=hexagon style=filled margin="0.05,0.03"`,
	introspection.KindGroup:       `shape=box3d style=filled margin="0.18,0.12"`,
}

var dotEscaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`, `&`, `&amp;`)

// A layout says which way the data flows, and what to call a vertex.
type layout struct {
	direction string
	name      func(id string) string
}

var onPaper = layout{"LR", func(id string) string { return id }}

func dot(g introspection.Graph, l layout) []byte {
	b := []byte(`digraph tarn {
  graph [rankdir=` + l.direction + ` nodesep=0.25 ranksep=0.45 bgcolor=transparent]
  node [fontname="Helvetica" fontsize=12 height=0.4 margin="0.16,0.07" penwidth=1.2]
  edge [color="#94a3b8" arrowsize=0.7]
`)
	for i, v := range g.Vertices {
		v.ID = l.name(v.ID)
		lines, p := caption(v), paletteOf(v.Status)
		for j := range lines {
			lines[j] = dotEscaper.Replace(lines[j])
		}
		b = fmt.Appendf(b, "  v%d [id=v%[1]d label=\"%s\" %s fillcolor=%q color=%q]\n",
			i, strings.Join(lines, `\n`), cmp.Or(dotShapes[v.Kind], "shape=note style=filled"), p.fill, p.line)
	}
	places := numbers(g)
	for _, e := range g.Edges {
		b = fmt.Appendf(b, "  v%d -> v%d\n", places[e.From], places[e.To])
	}
	return append(b, "}\n"...)
}

var mermaidShapes = map[introspection.Kind]string{
	introspection.KindComputation: `("%s")`, introspection.KindEffect: `{{"%s"}}`, introspection.KindGroup: `[["%s"]]`,
}

func mermaid(g introspection.Graph) []byte {
	b := []byte("flowchart LR\n")
	for i, v := range g.Vertices {
		lines, p := caption(v), paletteOf(v.Status)
		for j := range lines {
			lines[j] = mermaidText(lines[j])
		}
		shape := fmt.Sprintf(cmp.Or(mermaidShapes[v.Kind], `["%s"]`), cmp.Or(strings.Join(lines, "<br>"), " "))
		b = fmt.Appendf(b, "  v%d%s\n  style v%[1]d fill:%[3]s,stroke:%s,color:#0f172a\n", i, shape, p.fill, p.line)
	}
	places := numbers(g)
	for _, e := range g.Edges {
		b = fmt.Appendf(b, "  v%d --> v%d\n", places[e.From], places[e.To])
	}
	return b
}

// mermaidText leaves nothing that Mermaid, Markdown or HTML would act on.
func mermaidText(s string) string {
	var b strings.Builder
	for _, r := range s {
		if unicode.IsLetter(r) || unicode.IsDigit(r) || r == ' ' || r == '/' {
			b.WriteRune(r)
		} else {
			fmt.Fprintf(&b, "#%d;", r)
		}
	}
	return b.String()
}

// layingOut guards Graphviz, of which a process has one.
var layingOut sync.Mutex

func svg(ctx context.Context, g introspection.Graph, l layout) (_ []byte, err error) {
	layingOut.Lock()
	defer layingOut.Unlock()
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	engine, err := graphviz.New(ctx)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, engine.Close()) }()
	parsed, err := graphviz.ParseBytes(dot(g, l))
	if err != nil {
		return nil, err
	}
	var out bytes.Buffer
	err = errors.Join(engine.Render(ctx, parsed, graphviz.SVG, &out), parsed.Close())
	return out.Bytes(), err
}
