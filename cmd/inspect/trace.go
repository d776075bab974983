package main

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tarn-go/tarn/introspection"
)

func (a *app) trace() *cobra.Command {
	cmd := &cobra.Command{
		Use: "trace URL", Short: "List a running application's latest runs, and what triggered them",
		Example: "  inspect trace http://localhost:8080/debug/tarn --follow",
	}
	follow := cmd.Flags().BoolP("follow", "f", false, "keep printing new entries")
	return a.looking(cmd, 1, 1, func(ctx context.Context, s source, _ []string) error {
		after, header := uint64(0), "TIME WHAT NODE TOOK CAUSES ERROR"
		return a.repeat(ctx, *follow, 250*time.Millisecond, func() error {
			entries, err := s.Trace(ctx, after)
			if len(entries) == 0 {
				return err
			}
			if missed := entries[0].Seq - after - 1; after > 0 && missed > 0 {
				a.warn("%s left the trace unseen", plural(int(missed), "line"))
			}
			err = listing(a, each(entries, nil), header, traceRow)
			after, header = entries[len(entries)-1].Seq, ""
			return err
		})
	})
}

func traceRow(e introspection.Activity) []string {
	took := ""
	if e.Kind == introspection.ActivityRun {
		took = duration(e.Took)
	}
	return []string{
		e.At.Local().Format("15:04:05.000"), string(e.Kind), traced(e.Node, e.Watcher), took,
		shorten(strings.Join(e.Causes, ", "), valueWidth), shorten(e.Error, valueWidth),
	}
}

func traced(node string, watcher bool) string {
	if watcher {
		return "watcher of " + node
	}
	return node
}

func duration(d time.Duration) string { return fmt.Sprintf("%.3fms", d.Seconds()*1000) }

func (a *app) top() *cobra.Command {
	cmd := &cobra.Command{
		Use: "top URL", Short: "List the nodes on which a running application has lately spent most time",
		Example: "  inspect top http://localhost:8080/debug/tarn --follow",
	}
	follow := cmd.Flags().BoolP("follow", "f", false, "print again every second")
	limit := cmd.Flags().UintP("limit", "n", 20, "list at most `N` nodes")
	return a.looking(cmd, 1, 1, func(ctx context.Context, s source, _ []string) error {
		return a.repeat(ctx, *follow, time.Second, func() error {
			costs, err := s.Top(ctx)
			if *follow && a.colour && !a.json && err == nil {
				fmt.Fprint(a.out, "\x1b[H\x1b[2J")
			}
			costs = costs[:min(uint(len(costs)), *limit)]
			return listing(a, each(costs, err), "NODE RUNS FAILURES TOTAL LONGEST", func(c introspection.Cost) []string {
				return []string{traced(c.Node, c.Watcher), grouped(c.Runs), grouped(c.Failures), duration(c.Total), duration(c.Longest)}
			})
		})
	})
}

// repeat calls report once or, to follow, until the user interrupts.
func (a *app) repeat(ctx context.Context, follow bool, every time.Duration, report func() error) error {
	for {
		err := report()
		switch {
		case follow && ctx.Err() != nil:
			return nil
		case err != nil || !follow:
			return err
		}
		if err := a.out.Flush(); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
		case <-time.After(every):
		}
	}
}
