package main

import (
	"fmt"
	"iter"
	"strings"
)

// valueWidth is how much of a value a table shows.
const valueWidth = 100

func printJSON[T any](a *app, v T, indent string) error {
	b, err := encode(v, indent)
	if err == nil {
		_, err = a.out.Write(b)
	}
	return err
}

// show prints one answer, as JSON or for people.
func show[T any](a *app, v T, human func()) error {
	if a.json {
		return printJSON(a, v, "  ")
	}
	human()
	return nil
}

// say prints a line for people.
func (a *app) say(format string, args ...any) {
	fmt.Fprintln(a.out, safe(fmt.Sprintf(format, args...)))
}

// warn prints a line beside the answer, after all that has been printed.
func (a *app) warn(format string, args ...any) {
	_ = a.out.Flush() // run reports the error
	fmt.Fprintln(a.stderr, "inspect:", safe(fmt.Sprintf(format, args...)))
}

// listing prints items as they come, as JSON Lines or as a table.
func listing[T any](a *app, items iter.Seq2[T, error], header string, row func(T) []string) error {
	t := a.table(strings.Fields(header)...)
	defer t.flush()
	for item, err := range items {
		switch {
		case err != nil:
		case a.json:
			err = printJSON(a, item, "")
		default:
			err = t.add(row(item)...)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// orHint gives a hint if a listing turns out empty.
func orHint[T any](a *app, items iter.Seq2[T, error], hint string) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		empty := true
		for item, err := range items {
			if empty = false; !yield(item, err) {
				return
			}
		}
		if empty {
			a.warn("%s", hint)
		}
	}
}

func each[T any](items []T, err error) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		if err != nil {
			var none T
			yield(none, err)
		}
		for _, item := range items {
			if !yield(item, nil) {
				return
			}
		}
	}
}

// A table aligns its columns to the rows that it has seen, and holds only so
// many at a time.
type table struct {
	app    *app
	header []string
	rows   [][]string
	widths []int
}

const tableRows = 1000

func (a *app) table(header ...string) *table { return &table{app: a, header: header} }

func (t *table) add(cells ...string) error {
	if len(t.header) > 0 {
		t.hold(t.header)
		t.header = nil
	}
	if t.hold(cells); len(t.rows) < tableRows {
		return nil
	}
	t.flush()
	return t.app.out.Flush()
}

// field adds a name and its text, unless there is none.
func (t *table) field(name, text string) {
	if text != "" {
		t.hold([]string{name, text})
	}
}

func (t *table) hold(cells []string) {
	for i, cell := range cells {
		if cells[i] = safe(cell); i == len(t.widths) {
			t.widths = append(t.widths, 0)
		}
		t.widths[i] = max(t.widths[i], columns(cells[i]))
	}
	t.rows = append(t.rows, cells)
}

func (t *table) flush() {
	for _, row := range t.rows {
		owed := 0 // padding is written only before more text
		for i, cell := range row {
			if cell != "" {
				_, _ = t.app.out.WriteString(strings.Repeat(" ", owed) + t.app.paint(cell))
				owed = 0
			}
			if t.widths[i] > 0 {
				owed += t.widths[i] - columns(cell) + 2
			}
		}
		_ = t.app.out.WriteByte('\n') // the writer keeps its error for Flush
	}
	t.rows = t.rows[:0]
}

var terminalColours = map[string]string{
	"clean": "32", "handled": "32",
	"stale": "33", "suspect": "33", "queued": "33", "outbox": "33",
	"gated": "35", "parked": "35", "pending": "36", "running": "36",
	"failed": "31", "damaged": "31", "unhandled": "31",
}

// paint colours a status or a state.
func (a *app) paint(word string) string {
	if code := terminalColours[word]; a.colour && code != "" {
		return "\x1b[" + code + "m" + word + "\x1b[0m"
	}
	return word
}
