package main

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tarn-go/tarn/introspection"
	"github.com/tarn-go/tarn/storage"
)

func (a *app) summary() *cobra.Command {
	cmd := &cobra.Command{
		Use: "summary STORE", Short: "Count documents, nodes, pieces and events",
		Example: "  inspect summary shop.db\n  inspect summary http://localhost:8080/debug/tarn --json",
	}
	exact := cmd.Flags().Bool("exact", false, "read every record, however long it takes")
	return a.looking(cmd, 1, 1, func(ctx context.Context, src source, _ []string) error {
		stop := a.progress("counting", nil)
		s, err := src.Summary(ctx, *exact)
		if stop(); err != nil {
			return err
		}
		return show(a, s, func() { a.printSummary(s) })
	})
}

func (a *app) printSummary(s introspection.Summary) {
	count := func(n int, parts string) string {
		if s.AtLeast {
			return "at least " + grouped(n) + parts
		}
		return grouped(n) + parts
	}
	events := 0
	for _, n := range s.Events {
		events += n
	}
	t := a.table()
	t.field("documents", count(s.Documents, ""))
	t.field("nodes", count(s.Nodes, breakdown(s.Statuses)))
	t.field("pieces", count(s.Pieces, ""))
	t.field("events", count(events, breakdown(s.Events)))
	if s.Hidden > 0 {
		t.field("hidden", count(s.Hidden, ", labelled "+strings.Join(s.Labels, ", ")))
	}
	if st := s.Stats; st != nil {
		t.field("in memory", plural(st.Nodes, "node")+", "+plural(st.Edges, "read")+", "+plural(st.Documents, "document"))
		t.field("since start", fmt.Sprintf("%s, %s, %s handled",
			plural(int(st.Runs), "run"), plural(int(st.Failures), "failure"), plural(int(st.EventsHandled), "event")))
	}
	if t.flush(); s.Sampled {
		a.say("Only a sample was read in full. Use --exact to read everything.")
	}
}

func breakdown[K ~string](counts map[K]int) string {
	var parts []string
	for _, k := range slices.Sorted(maps.Keys(counts)) {
		parts = append(parts, grouped(counts[k])+" "+string(k))
	}
	if parts == nil {
		return ""
	}
	return " (" + strings.Join(parts, ", ") + ")"
}

func (a *app) pieces() *cobra.Command {
	cmd := &cobra.Command{
		Use: "pieces STORE [PATTERN]", Short: "List the pieces, with their arguments",
		Example: "  inspect pieces shop.db\n  inspect pieces shop.db order",
	}
	return a.looking(cmd, 1, 2, func(ctx context.Context, s source, args []string) error {
		return listing(a, s.Pieces(ctx, optional(args)), "PIECE ID STATE ARGS", func(p introspection.Piece) []string {
			state := "on demand"
			switch {
			case p.Stopped:
				state = "stopped"
			case p.Standing:
				state = "standing"
			case p.Loaded:
				state = "loaded"
			}
			return []string{p.ID, p.Name, state, brief(p.Args)}
		})
	})
}

func optional(args []string) string { return strings.Join(args, "") }

func brief(v storage.Value) string {
	if !v.Exists() {
		return ""
	}
	return shorten(v.String(), valueWidth)
}

func (a *app) nodes() *cobra.Command {
	cmd := &cobra.Command{
		Use: "nodes STORE", Short: "List the nodes, with their statuses",
		Example: "  inspect nodes shop.db --status failed\n  inspect nodes shop.db --piece order/17",
	}
	var q introspection.NodeQuery
	cmd.Flags().StringVar(&q.Piece, "piece", "", "only those of this `piece`, or of all pieces of this pattern")
	cmd.Flags().StringVar(&q.Match, "match", "", "only those whose id holds this `text`, or matches it if it has a *")
	choice(cmd, (*string)(&q.Kind), "kind", "only this kind", "computation", "effect", "source", "output")
	choice(cmd, (*string)(&q.Status), "status", "only this status",
		"clean", "stale", "suspect", "gated", "failed", "pending", "new", "unproven", "unchecked", "damaged")
	return a.looking(cmd, 1, 1, func(ctx context.Context, s source, _ []string) error {
		nodes := s.Nodes(ctx, q)
		if q.Piece != "" {
			nodes = orHint(a, nodes, "no node matches; --piece takes PATTERN/ID or PATTERN, which inspect pieces lists")
		}
		return listing(a, nodes, "ID KIND STATUS RUNS ERROR", func(n introspection.Node) []string {
			return []string{n.ID, string(n.Kind), string(n.Status), runs(n), shorten(n.Error, valueWidth)}
		})
	})
}

func runs(n introspection.Node) string {
	if n.Runs == 0 {
		return ""
	}
	return strconv.FormatUint(uint64(n.Runs), 10)
}

func (a *app) docs() *cobra.Command {
	cmd := &cobra.Command{
		Use: "docs STORE [PREFIX]", Short: "List the documents whose addresses start with a prefix",
		Example: "  inspect docs shop.db items/\n  inspect docs shop.db order/17@",
	}
	return a.looking(cmd, 1, 2, func(ctx context.Context, s source, args []string) error {
		docs := s.Documents(ctx, introspection.DocumentQuery{Prefix: optional(args)})
		if len(args) > 0 {
			docs = orHint(a, docs, "no document matches; for those of a piece or a space, start as in order/17@ or eu:")
		}
		return listing(a, docs, "ADDRESS STATUS VALUE", func(d introspection.Document) []string {
			if d.Status == "" {
				d.Status = introspection.Status(d.Kind)
			}
			return []string{d.Address, string(d.Status), brief(d.Value) + shorten(d.Error, valueWidth)}
		})
	})
}

func (a *app) events() *cobra.Command {
	cmd := &cobra.Command{
		Use: "events STORE", Short: "List queued events, receipts and outbox requests",
		Example: "  inspect events shop.db --state failed\n  inspect events shop.db --stream order/17@pay",
	}
	var q introspection.EventQuery
	cmd.Flags().StringVar(&q.Stream, "stream", "", "only those of this `stream`")
	choice(cmd, (*string)(&q.State), "state", "only this state", "queued", "parked", "handled", "failed", "unhandled", "outbox")
	return a.looking(cmd, 1, 1, func(ctx context.Context, s source, _ []string) error {
		return listing(a, s.Events(ctx, q), "ID STREAM STATE AT PAYLOAD OUTCOME", func(e introspection.Event) []string {
			if e.Attempts > 0 {
				e.Error = strings.TrimSuffix(plural(e.Attempts, "attempt")+": "+e.Error, ": ")
			}
			return []string{
				e.ID, e.Stream, string(e.State), e.At.UTC().Format(time.RFC3339),
				shorten(brief(e.Payload), valueWidth/2), brief(e.Result) + shorten(e.Error, valueWidth),
			}
		})
	})
}
