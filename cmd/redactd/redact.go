package main

import (
	"context"
	"errors"

	"redactd/internal/cli"
)

// apiFlags are shared by the commands that are clients of the API.
type apiFlags struct {
	URL       string `env:"REDACTD_URL" default:"http://127.0.0.1:29330" help:"Where redactd is, or the homeserver address that routes to it."`
	TokenFile string `placeholder:"FILE" help:"A file that holds your Matrix access token. The default is to read REDACTD_TOKEN."`
	JSON      bool   `help:"Print JSON, one object a line."`
}

func (f apiFlags) run(command func(*cli.Client, cli.Terminal) error) error {
	client, err := cli.NewClient(f.URL, f.TokenFile)
	if err != nil {
		return err
	}
	return command(client, cli.Stdio(f.JSON))
}

type redactCmd struct {
	Options cli.RedactOptions `embed:""`
	API     apiFlags          `embed:""`
}

func (*redactCmd) Help() string {
	return `Examples:

	redactd redact '@spammer:example.org' '#lobby:example.org'    a sender in a room
	redactd redact '@spammer:example.org' --everywhere            in all your rooms
	redactd redact 'LINK-TO-A-MESSAGE'                            one message
	redactd redact 'LINK-TO-A-MESSAGE' --by sender                all from its sender
	redactd redact 'LINK-TO-A-MESSAGE' --reactions                its reactions
	redactd redact 'ROOM' --since 10m --newcomers --ban           a raid
	redactd redact 'ROOM' --since 1h --contains 'free coins'      a phrase
	redactd redact 'ROOM' '@*:spam.example'                       a server's users
	redactd redact 'ROOM' --from-file raiders.txt                 a list`
}

// Validate makes a command that names nothing a mistake of usage, as any other missing argument is.
func (r *redactCmd) Validate() error {
	if len(r.Options.Targets)+len(r.Options.FromFile) == 0 {
		return errors.New(`expected "<target> ..." or --from-file`)
	}
	return nil
}

func (r *redactCmd) Run(ctx context.Context) error {
	return r.API.run(func(c *cli.Client, t cli.Terminal) error { return c.Redact(ctx, t, r.Options) })
}
