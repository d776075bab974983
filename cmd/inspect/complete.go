package main

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tarn-go/tarn/introspection"
)

// choice defines a flag that takes one of some words, and completes them.
func choice(cmd *cobra.Command, value *string, name, usage string, words ...string) {
	cmd.Flags().StringVar(value, name, *value, usage+": "+strings.Join(words, ", "))
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp)))
}

// completeID completes a path for the store, and then the ids in it.
func (a *app) completeID(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
	const most = 200
	if len(args) == 0 {
		return nil, cobra.ShellCompDirectiveDefault
	}
	if len(args) > 1 {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	ctx, cancel := context.WithTimeout(cmd.Context(), time.Second)
	defer cancel()
	a.log = slog.New(slog.DiscardHandler)
	ids := make(map[string]bool)
	offer := func(id string) (more bool) {
		if strings.HasPrefix(id, typed) {
			ids[safe(id)] = true
		}
		return len(ids) < most
	}
	// A shell has no use for an error.
	_ = a.withSource(ctx, args[0], func(s source) error {
		// Documents are found at once. Only a search finds effects, and other scopes.
		for d, err := range s.Documents(ctx, introspection.DocumentQuery{Prefix: typed}) {
			if err != nil || !offer(d.Address) {
				break
			}
		}
		for n, err := range s.Nodes(ctx, introspection.NodeQuery{Match: typed + "*", Documents: true}) {
			if err != nil || !offer(n.ID) {
				break
			}
		}
		return nil
	})
	return slices.Sorted(maps.Keys(ids)), cobra.ShellCompDirectiveNoFileComp
}
