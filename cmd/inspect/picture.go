package main

import (
	"context"
	"fmt"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	"github.com/tarn-go/tarn/introspection"
)

// More than this is not legible on a screen.
const (
	screenVertices = 48
	screenIDWidth  = 40
)

// A picture is a graph with its layout, in which vertex N has the id "vN".
type picture struct {
	introspection.Graph
	// Space is that of all the vertices, if they share one. The labels leave it out.
	Space string `json:"space,omitempty"`
	SVG   string `json:"svg"`
}

func drawing(ctx context.Context, s source, params url.Values) (p picture, err error) {
	depth, _ := strconv.Atoi(params.Get("depth"))
	q := introspection.GraphQuery{Around: params.Get("around"), Depth: depth, Limit: screenVertices, Expand: params["expand"]}
	p.Graph, err = s.Graph(ctx, q)
	if err == nil && p.Overview && p.Truncated && len(p.Vertices) >= screenVertices {
		q.Limit, q.Overview = 4*screenVertices, true
		p.Graph, err = s.Graph(ctx, q)
	}
	if err != nil {
		return p, err
	}
	p.Space = sharedSpace(p.Vertices)
	name := func(id string) string { return elide(strings.TrimPrefix(id, p.Space+":")) }
	// Whichever way comes out larger is easier to read.
	for _, direction := range []string{"LR", "TB"} {
		image, err := svg(ctx, p.Graph, layout{direction, name})
		if err != nil {
			return p, err
		}
		if p.SVG == "" || screenScale(string(image)) > screenScale(p.SVG) {
			p.SVG = string(image)
		}
	}
	return p, nil
}

func sharedSpace(vertices []introspection.Vertex) (shared string) {
	for i, v := range vertices {
		space, _, ok := strings.Cut(v.ID, ":")
		if !ok || i > 0 && space != shared {
			return ""
		}
		shared = space
	}
	return shared
}

// elide cuts the middle out of a long id, since like ids differ at the end.
func elide(id string) string {
	r := []rune(id)
	if len(r) <= screenIDWidth {
		return id
	}
	const head = screenIDWidth / 3
	return fmt.Sprintf("%s...%s", string(r[:head]), string(r[len(r)-(screenIDWidth-head-3):]))
}

var svgSize = regexp.MustCompile(`<svg width="(\d+)pt" height="(\d+)pt"`)

// screenScale returns the scale at which an image fits a usual screen, up to
// that at which it is large enough.
func screenScale(image string) float64 {
	const width, height, enough = 940, 720, 1.3
	size := svgSize.FindStringSubmatch(image)
	if size == nil {
		return 0
	}
	w, _ := strconv.ParseFloat(size[1], 64) // they are digits
	h, _ := strconv.ParseFloat(size[2], 64)
	return min(width/w, height/h, enough)
}
