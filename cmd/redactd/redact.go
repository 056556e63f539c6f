package main

import (
	"context"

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

	redactd redact '@spammer:example.org' '#lobby:example.org'   a sender in a room
	redactd redact '@spammer:example.org' --everywhere           in all your rooms
	redactd redact 'LINK-TO-A-MESSAGE'                           one message
	redactd redact 'LINK-TO-A-MESSAGE' --by sender               all from its sender
	redactd redact '#lobby:example.org' --since 10m              a raid`
}

func (r *redactCmd) Run(ctx context.Context) error {
	return r.API.run(func(c *cli.Client, t cli.Terminal) error { return c.Redact(ctx, t, r.Options) })
}
