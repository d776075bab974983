// Inspect shows what a tarn store holds and why, and maintains it.
//
//	inspect COMMAND STORE [ARGS]
//
// STORE is the path of a closed store, a postgres:// URL, or the http:// URL of
// the introspection handler of a running application. docs/inspect.md is the
// manual.
package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/introspection"
)

// An app is one invocation.
type app struct {
	stdin          io.Reader
	stdout, stderr io.Writer
	getenv         func(string) string
	isTerminal     func(io.Writer) bool

	json, verbose bool
	clearance     []string

	out     *bufio.Writer
	colour  bool
	log     *slog.Logger
	started bool // the command line made sense
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	a := &app{stdin: os.Stdin, stdout: os.Stdout, stderr: os.Stderr, getenv: os.Getenv, isTerminal: isTerminal}
	os.Exit(a.run(ctx, os.Args[1:]))
}

func isTerminal(w io.Writer) bool {
	f, ok := w.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

func (a *app) run(ctx context.Context, args []string) (exitCode int) {
	a.out = bufio.NewWriter(a.stdout)
	a.colour = a.isTerminal(a.stdout) && a.getenv("NO_COLOR") == "" && a.getenv("TERM") != "dumb"
	root := a.root()
	args = append([]string{}, args...) // for nil, cobra would take the process's
	if cmd, _, _ := root.Find(args); cmd != nil && cmd.Name() == "set" {
		shieldNumbers(args)
	}
	root.SetArgs(args)
	cmd, err := root.ExecuteContextC(ctx)
	if err = cmp.Or(err, a.out.Flush()); err == nil {
		return 0
	}
	text := redact(err.Error(), args)
	if !a.started {
		fmt.Fprintf(a.stderr, "inspect: %s\nRun '%s --help' for usage.\n", safeLines(text), cmd.CommandPath())
		return exitUsage
	}
	fmt.Fprintln(a.stderr, "inspect:", safe(plain(text)))
	return exitCodeOf(err)
}

const (
	exitFailure = iota + 1
	exitUsage
	exitNotFound
	exitLocked
	exitDamaged
	exitNoClearance
)

// errInput marks a fault in what the user gave, in an argument or in a file.
var errInput = introspection.ErrQuery

// A failure has a text of its own, and the exit code of its kind.
type failure struct {
	kind error
	text string
}

func (f failure) Error() string { return f.text }
func (f failure) Unwrap() error { return f.kind }

func failf(kind error, format string, args ...any) error {
	return failure{kind, fmt.Sprintf(format, args...)}
}

func exitCodeOf(err error) int {
	switch {
	case errors.Is(err, errInput), errors.Is(err, tarn.ErrDerived), errors.Is(err, tarn.ErrTooLarge):
		return exitUsage
	case errors.Is(err, tarn.ErrNotFound), errors.Is(err, fs.ErrNotExist):
		return exitNotFound
	case errors.Is(err, tarn.ErrLocked):
		return exitLocked
	case errors.Is(err, tarn.ErrCorrupt):
		return exitDamaged
	case errors.Is(err, tarn.ErrNoClearance):
		return exitNoClearance
	}
	return exitFailure
}

func (a *app) root() *cobra.Command {
	root := &cobra.Command{
		Use:   "inspect",
		Short: "See what a tarn store holds, and ask it why",
		Long: `Inspect shows what a tarn store holds and why, and maintains it.

STORE is the path of a closed store of any engine, a postgres:// URL, or the
http:// URL at which a running application has mounted its introspection handler.
Names have the form [space:][scope@]id[#path], as the listings print them.

Exit codes: 1 failure, 2 bad usage or input, 3 not found, 4 locked, 5 damaged,
6 no clearance.`,
		Example: `  inspect summary shop.db
  inspect why shop.db total
  inspect serve http://localhost:8080/debug/tarn`,
		SilenceErrors: true, SilenceUsage: true,
	}
	root.SetOut(a.stdout)
	root.SetErr(a.stderr)
	flags := root.PersistentFlags()
	flags.BoolVar(&a.json, "json", false, "print JSON; a listing is JSON Lines")
	flags.BoolVarP(&a.verbose, "verbose", "v", false, "log to standard error")
	flags.StringSliceVar(&a.clearance, "clearance", nil, "show data with these `labels` too (not for a running application)")

	for _, group := range []struct {
		title    string
		commands []*cobra.Command
	}{
		{"Looking:", []*cobra.Command{
			a.summary(), a.pieces(), a.nodes(), a.node(), a.why(), a.get(), a.docs(), a.export(),
			a.events(), a.graph(), a.trace(), a.top(), a.serve(),
		}},
		{"Changing a closed store:", []*cobra.Command{a.set(), a.importRecords(), a.retry(), a.gc()}},
		{"Copying and checking a closed store:", []*cobra.Command{a.backup(), a.restore(), a.migrate(), a.verify()}},
	} {
		root.AddGroup(&cobra.Group{ID: group.title, Title: group.title})
		for _, cmd := range group.commands {
			cmd.GroupID = group.title
			root.AddCommand(cmd)
		}
	}
	return root
}

// command completes cmd, whose first argument is a store, with its work.
func (a *app) command(cmd *cobra.Command, least, most int, work func(ctx context.Context, args []string) error) *cobra.Command {
	cmd.Args = func(_ *cobra.Command, args []string) error {
		if len(args) < least || len(args) > most {
			return fmt.Errorf("usage: inspect %s", cmd.Use)
		}
		return nil
	}
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		level := slog.LevelWarn
		if a.verbose {
			level = slog.LevelDebug
		}
		a.log, a.started = slog.New(slog.NewTextHandler(a.stderr, &slog.HandlerOptions{Level: level})), true
		return work(cmd.Context(), args)
	}
	return cmd
}

// looking is command for work that only asks questions of the store.
func (a *app) looking(cmd *cobra.Command, least, most int, work func(ctx context.Context, s source, args []string) error) *cobra.Command {
	return a.command(cmd, least, most, func(ctx context.Context, args []string) error {
		return a.withSource(ctx, args[0], func(s source) error { return work(ctx, s, args[1:]) })
	})
}
