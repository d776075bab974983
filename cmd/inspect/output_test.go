package main

import (
	"bufio"
	"encoding/json"
	"encoding/xml"
	"errors"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unicode"

	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/storage"
)

var (
	hostileSource = storage.Address{ID: "bad " + hostile}.String()
	hostileNode   = storage.Address{ID: "worse " + hostile}.String()
)

func hostileShop(t *testing.T) string {
	s, url := liveShop(t)
	tarntest.Must(t, s.addHostile(t.Context()))
	return url
}

func TestHostileTextStaysTextOnATerminal(t *testing.T) {
	url := hostileShop(t)
	for _, args := range [][]string{
		{"nodes"}, {"docs"}, {"events"}, {"trace"}, {"top"}, {"graph"},
		{"node", hostileNode}, {"node", hostileSource}, {"why", hostileNode}, {"get", hostileNode}, {"get", hostileSource},
		{"get", "absent " + hostile}, {"nodes", "--status", hostile}, {"nodes", "--" + hostile},
	} {
		for _, form := range []string{"--json=false", "--json"} {
			got := output(t, slices.Concat(args[:1], []string{url, form}, args[1:])...)
			if !strings.Contains(got, "<img src") || strings.ContainsFunc(got, func(r rune) bool { return r != '\n' && !unicode.IsGraphic(r) }) {
				t.Errorf("%q %s prints %q", args, form, got)
			}
		}
	}
	var value string
	if err := json.Unmarshal([]byte(output(t, "get", url, hostileSource)), &value); err != nil || value != hostile {
		t.Errorf("the value comes back as %q, %v", value, err)
	}
}

// The SVG is Graphviz's reading of the DOT, so this covers both.
func TestHostileTextStaysTextInSVG(t *testing.T) {
	d := xml.NewDecoder(strings.NewReader(output(t, "graph", hostileShop(t), "--around", hostileNode, "--format", "svg")))
	var texts []string
	for {
		token, err := d.Token()
		if errors.Is(err, io.EOF) {
			break
		}
		tarntest.Must(t, err)
		switch e, _ := token.(xml.StartElement); e.Name.Local {
		case "text":
			texts = append(texts, "")
			tarntest.Must(t, d.DecodeElement(&texts[len(texts)-1], &e))
		case "", "svg", "g", "title", "path", "polygon", "polyline":
		default:
			t.Errorf("there is an element %q", e.Name.Local)
		}
	}
	if want := []string{hostileSource, hostileNode, "failed"}; !slices.Equal(texts, want) {
		t.Errorf("the texts are %q, want %q", texts, want)
	}
}

func TestHostileTextStaysTextInMermaid(t *testing.T) {
	got := output(t, "graph", hostileShop(t), "--around", hostileNode, "--format", "mermaid")
	label := regexp.MustCompile(`(?m)^  v0\["((?:[a-zA-Z0-9 ]|#\d+;)+)"\]$`).FindStringSubmatch(got)
	if label == nil {
		t.Fatalf("no label of only letters and entities in\n%s", got)
	}
	shown := regexp.MustCompile(`#\d+;`).ReplaceAllStringFunc(label[1], func(entity string) string {
		r, _ := strconv.Atoi(strings.Trim(entity, "#;"))
		return string(rune(r))
	})
	if shown != hostileSource {
		t.Errorf("Mermaid would show %q, want %q", shown, hostileSource)
	}
}

func TestColourIsForATerminalThatWantsIt(t *testing.T) {
	_, url := liveShop(t)
	for _, c := range []struct {
		terminal bool
		env      map[string]string
		coloured bool
	}{
		{true, nil, true}, {false, nil, false},
		{true, map[string]string{"NO_COLOR": "1"}, false}, {true, map[string]string{"TERM": "dumb"}, false},
	} {
		var out strings.Builder
		a := testApp(&out, &out)
		a.isTerminal, a.getenv = func(io.Writer) bool { return c.terminal }, func(name string) string { return c.env[name] }
		a.run(t.Context(), []string{"why", url, "ratio"})
		if want := map[bool]string{true: "ratio  \x1b[31mfailed\x1b[0m  its", false: "ratio  failed  its"}[c.coloured]; !strings.HasPrefix(out.String(), want) {
			t.Errorf("%+v prints %q", c, &out)
		}
	}
}

func TestATableAlignsWideCharacters(t *testing.T) {
	var out strings.Builder
	a := testApp(&out, &out)
	a.out = bufio.NewWriter(&out)
	rows := [][]string{{"茶葉", "1"}, {"the\u0301", "2"}, {"\t", "3"}}
	tarntest.Must(t, errors.Join(listing(a, each(rows, nil), "ID N", slices.Clone), a.out.Flush()))
	if want := "ID    N\n茶葉  1\nthe\u0301   2\n\\t    3\n"; out.String() != want {
		t.Errorf("got\n%swant\n%s", &out, want)
	}
}

func TestLongWorkShowsProgressOnATerminalOnly(t *testing.T) {
	for terminal, want := range map[bool]string{true: "\r\x1b[Kcopying: 1,200 records, 0s\r\x1b[K", false: ""} {
		synctest.Test(t, func(t *testing.T) {
			var out strings.Builder
			a := testApp(&out, &out)
			a.isTerminal = func(io.Writer) bool { return terminal }
			_, err := metered(a, "copying", "record", func(m *meter) (int64, error) {
				defer time.Sleep(300 * time.Millisecond)
				return m.Add(1200), nil
			})
			if err != nil || out.String() != want {
				t.Errorf("got %q, %v; want %q", &out, err, want)
			}
		})
	}
}

func TestFollowingATracePrintsEachEntryOnce(t *testing.T) {
	s, url := liveShop(t)
	lines := background(t, "trace", url, "--follow", "--json")
	var entry struct {
		Seq        int
		Kind, Node string
	}
	for seq := 1; entry.Kind != "trigger" || entry.Node != "subtotal"; seq++ {
		if !lines.Scan() || json.Unmarshal(lines.Bytes(), &entry) != nil || entry.Seq != seq {
			t.Fatalf("entry %d is %q", seq, lines.Text())
		}
		if seq == 1 {
			tarntest.Set(t, s.qty, 3)
		}
	}
}
