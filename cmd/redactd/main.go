// Command redactd removes spam from Matrix rooms, as an appservice beside the homeserver.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/alecthomas/kong"
)

type commands struct {
	Init    initCmd    `cmd:"" help:"Write config.yaml and registration.yaml."`
	Serve   serveCmd   `cmd:"" help:"Run the service."`
	Doctor  doctorCmd  `cmd:"" help:"Check the installation, and say how to fix what is wrong."`
	Redact  redactCmd  `cmd:"" help:"Redact a message, a sender, an address or a raid, after a preview."`
	Sweeps  sweepsCmd  `cmd:"" help:"List, follow and cancel sweeps."`
	Audit   auditCmd   `cmd:"" help:"List or follow the log of redactions and refusals."`
	Version versionCmd `cmd:"" help:"Print the version and the commit."`
}

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "redactd:", err)
		os.Exit(1)
	}
}

func run() error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	// The first signal asks for an orderly end; a second one is no longer caught.
	context.AfterFunc(ctx, stop)

	if len(os.Args) == 1 {
		os.Args = append(os.Args, "--help")
	}
	return kong.Parse(&commands{},
		kong.Name("redactd"),
		kong.Description("Removes spam from Matrix rooms: fast, completely and once."),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true}),
		kong.BindTo(ctx, (*context.Context)(nil)),
	).Run()
}
