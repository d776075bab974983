package main

import (
	"context"
	"log/slog"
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
func (a *app) completeID(cmd *cobra.Command, args []string, typed string) (ids []string, _ cobra.ShellCompDirective) {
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
	// A shell has no use for an error.
	_ = a.withSource(ctx, args[0], func(s source) error {
		for n, err := range s.Nodes(ctx, introspection.NodeQuery{Match: typed, Documents: true}) {
			if err != nil || len(ids) == most {
				break
			}
			if strings.HasPrefix(n.ID, typed) {
				ids = append(ids, safe(n.ID))
			}
		}
		return nil
	})
	return ids, cobra.ShellCompDirectiveNoFileComp
}
