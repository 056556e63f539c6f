package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"

	"redactd/appservice"
	"redactd/internal/config"
	"redactd/internal/yamlfile"
)

type initCmd struct {
	Homeserver string `required:"" placeholder:"URL" help:"The homeserver's own client listener, such as http://127.0.0.1:8008."`
	ServerName string `required:"" placeholder:"NAME" help:"The part of your user IDs after the first colon."`
	Listen     string `placeholder:"HOST:PORT" help:"Where redactd listens (default: 127.0.0.1:29330)."`
	URL        string `placeholder:"URL" help:"Where the homeserver reaches redactd (default: from --listen)."`
	Database   string `placeholder:"URL" help:"A Postgres URL (default: a private Postgres in the data folder)."`
	Users      string `placeholder:"REGEX" help:"The whole user IDs that redactd may act as (default: all on the server)."`
	Dir        string `placeholder:"DIR" default:"." help:"Where to write the files (default: here)."`
}

var flagForSetting = map[string]string{
	"homeserver.url":         "--homeserver",
	"homeserver.server_name": "--server-name",
	"server.listen":          "--listen",
	"database.url":           "--database",
}

const nextSteps = `Wrote %[1]s
Wrote %[2]s

Next:
  1. Give the homeserver the registration, or a copy that its user can read, and restart it.
     For Synapse, in homeserver.yaml:
       app_service_config_files:
         - %[3]s
     For continuwuity or tuwunel, send "!admin appservices register" to the admin room,
     with the file's text in a code block below it. They need no restart.
  2. Start redactd:
       redactd serve --config %[4]s
  3. Route the redaction paths to %[5]s in your reverse proxy,
     or give a bot that address as its homeserver.
  4. Check the result:
       redactd doctor --config %[4]s

The registration's as_token can act as %[6]s.
Guard it as you would an admin's password.
`

func (c *initCmd) Run(context.Context) error {
	settings, err := c.settings()
	if err != nil {
		return err
	}
	url := cmp.Or(config.TrimURL(c.URL), urlOfListener(settings.Server.Listen))
	if err := config.CheckURL(url); err != nil {
		return fmt.Errorf("--url %w", err)
	}
	users := strings.TrimSpace(c.Users)
	registrationText, err := appservice.GenerateRegistration(url, settings.Homeserver.ServerName, users)
	if err != nil {
		return fmt.Errorf("--users: %w", err)
	}
	configText, err := config.Example(settings)
	if err != nil {
		return err
	}

	dir, err := filepath.Abs(c.Dir)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o750); err != nil {
		return err
	}
	configPath, registrationPath := filepath.Join(dir, "config.yaml"), filepath.Join(dir, settings.Appservice.Registration)
	if err := writeNewSecretFile(configPath, configText); err != nil {
		return err
	}
	if err := writeNewSecretFile(registrationPath, registrationText); err != nil {
		return errors.Join(err, os.Remove(configPath))
	}

	reach := "every user on the server; --users narrows that"
	if users != "" {
		reach = "every user that --users matches"
	}
	_, err = fmt.Printf(nextSteps, configPath, registrationPath, yamlfile.Quote(registrationPath), shellWord(configPath), url, reach)
	return err
}

func (c *initCmd) settings() (*config.Config, error) {
	settings := config.Default()
	settings.Homeserver.URL = c.Homeserver
	settings.Homeserver.ServerName = strings.TrimSpace(c.ServerName)
	settings.Server.Listen = cmp.Or(strings.TrimSpace(c.Listen), settings.Server.Listen)
	settings.Database.URL = c.Database
	settings.Normalize()
	var problems []error
	for _, problem := range settings.Validate() {
		problems = append(problems, fmt.Errorf("%s %w", flagForSetting[problem.Setting], problem.Cause))
	}
	return &settings, errors.Join(problems...)
}

// urlOfListener takes a listener on every interface to be reached by loopback.
func urlOfListener(address string) string {
	host, port, _ := net.SplitHostPort(address) // already validated
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	return "http://" + net.JoinHostPort(host, port)
}

func writeNewSecretFile(path string, text []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s already exists, and init never overwrites: choose another folder with --dir", path)
	} else if err != nil {
		return err
	}
	_, err = file.Write(text)
	if err = errors.Join(err, giveToFolderOwner(file), file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

// giveToFolderOwner lets `sudo redactd init` write files that the service's own user can read.
// The owner of a folder that others can write to has no such claim.
func giveToFolderOwner(file *os.File) error {
	if os.Geteuid() != 0 {
		return nil
	}
	folder, err := os.Stat(filepath.Dir(file.Name()))
	if err != nil {
		return err
	}
	owner := folder.Sys().(*syscall.Stat_t)
	if owner.Uid == 0 || folder.Mode().Perm()&0o002 != 0 {
		return nil
	}
	return file.Chown(int(owner.Uid), int(owner.Gid))
}

var plainShellWord = regexp.MustCompile(`^[\w./-]+$`)

func shellWord(text string) string {
	if plainShellWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
