package main

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/introspection"
)

func (a *app) node() *cobra.Command {
	cmd := &cobra.Command{
		Use: "node STORE ID", Short: "Show a node's value, reads, outputs, readers, gate and error",
		Example: "  inspect node shop.db order/17@total", ValidArgsFunction: a.completeID,
	}
	return a.looking(cmd, 2, 2, func(ctx context.Context, s source, args []string) error {
		d, err := s.Node(ctx, args[0])
		if err != nil {
			return err
		}
		return show(a, d, func() { a.printDetail(d) })
	})
}

func (a *app) printDetail(d introspection.Detail) {
	t := a.table()
	t.field("id", d.ID)
	t.field("kind", string(d.Kind))
	t.field("status", string(d.Status))
	if d.Live {
		t.field("demand", "live")
	}
	t.field("value", brief(d.Value))
	t.field("error", d.Error)
	t.field("runs", runs(d.Node))
	t.field("gate", gateText(d.Gate))
	t.field("piece", d.Piece)
	t.field("parent", d.Parent)
	t.field("writer", d.Writer)
	t.field("labels", strings.Join(d.Labels, ", "))
	t.field("fingerprint", d.Fingerprint)
	t.field("outputs", strings.Join(d.Outputs, ", "))
	if d.MoreChildren {
		d.Children = append(d.Children, "and more")
	}
	t.field("children", strings.Join(d.Children, ", "))
	if d.Watchers > 0 {
		t.field("watchers", grouped(d.Watchers))
	}
	t.flush()

	var reads, readers [][]string
	for _, r := range d.Reads {
		if r.From+r.To != "" {
			r.Address += fmt.Sprintf(" [%s, %s)", r.From, r.To)
		}
		reads = append(reads, []string{r.Address, r.Depth, string(r.Status)})
	}
	if d.MoreReads > 0 {
		reads = append(reads, []string{"and " + grouped(d.MoreReads) + " more"})
	}
	for _, r := range d.Readers {
		readers = append(readers, []string{r.ID, string(r.Kind), string(r.Status)})
	}
	if d.MoreReaders {
		readers = append(readers, []string{"and perhaps more"})
	}
	a.section(reads, "READS", "DEPTH", "STATUS")
	a.section(readers, "READERS", "KIND", "STATUS")
}

func (a *app) section(rows [][]string, header ...string) {
	if len(rows) == 0 {
		return
	}
	a.say("")
	t := a.table()
	t.hold(header)
	for _, row := range rows {
		t.hold(row)
	}
	t.flush()
}

func gateText(g introspection.Gate) string {
	var parts []string
	if g.Paused {
		parts = append(parts, "paused")
	}
	if g.Debounce > 0 {
		parts = append(parts, "debounce "+g.Debounce.String())
	}
	if g.Throttle > 0 {
		parts = append(parts, "throttle "+g.Throttle.String())
	}
	if g.Backoff != "" {
		parts = append(parts, "backing off because "+g.Backoff)
	}
	if !g.EligibleAt.IsZero() {
		parts = append(parts, "closed until "+g.EligibleAt.UTC().Format(time.RFC3339Nano))
	}
	return strings.Join(parts, ", ")
}

func (a *app) why() *cobra.Command {
	cmd := &cobra.Command{
		Use: "why STORE ID", Short: "Explain why a node is stale, gated, failed or dormant, or why it ran",
		Example: "  inspect why shop.db total", ValidArgsFunction: a.completeID,
	}
	return a.looking(cmd, 2, 2, func(ctx context.Context, s source, args []string) error {
		x, err := s.Why(ctx, args[0])
		if err != nil {
			return err
		}
		return show(a, x, func() { a.printExplanation(x) })
	})
}

func (a *app) printExplanation(x introspection.Explanation) {
	t := a.table()
	for i, step := range x.Chain {
		if x.Omitted > 0 && i == len(x.Chain)/2 {
			t.hold([]string{"...", "", plural(x.Omitted, "more step")})
		}
		if step.Status == "" {
			step.Status = introspection.Status(step.Kind)
		}
		t.hold([]string{step.ID, string(step.Status), step.Reason})
	}
	if t.flush(); len(x.Notes) > 0 {
		a.say("")
	}
	for _, note := range x.Notes {
		a.say("%s", note)
	}
}

func (a *app) get() *cobra.Command {
	cmd := &cobra.Command{
		Use: "get STORE ADDRESS", Short: "Print the value at an address, as JSON",
		Example: "  inspect get shop.db total\n  inspect get shop.db 'items/apple#price'", ValidArgsFunction: a.completeID,
	}
	return a.looking(cmd, 2, 2, func(ctx context.Context, s source, args []string) error {
		d, err := s.Get(ctx, args[0])
		switch {
		case err != nil:
			return err
		case a.json:
			if err := printJSON(a, d, "  "); err != nil {
				return err
			}
			return valueless(d)
		case !d.Value.Exists():
			return valueless(d)
		}
		if err := printJSON(a, d.Value, "  "); err != nil || !doubtful(d) {
			return err
		}
		a.warn("%s is %s, so this value may be out of date; see inspect why", d.Address, d.Status)
		return nil
	})
}

func doubtful(d introspection.Document) bool {
	return d.Status != "" && d.Status != introspection.StatusClean
}

// valueless returns why a document has no value, if it has none.
func valueless(d introspection.Document) error {
	switch {
	case d.Value.Exists():
		return nil
	case d.Status == introspection.StatusDamaged:
		return failf(tarn.ErrCorrupt, "the record of %s is damaged", d.Address)
	}
	return fmt.Errorf("%s has failed: %s", d.Address, d.Error)
}
