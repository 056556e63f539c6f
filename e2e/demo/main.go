// Command demo starts Postgres, two federating Synapses and redactd, clears spam in each of the
// three ways and then a raid, and stays up to be tried by hand. With DEMO_EXIT=1 it exits instead.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"redactd/internal/testing/testserver"
)

func main() {
	if err := testserver.Run(run); err != nil {
		fmt.Fprintln(os.Stderr, "The demo failed:", err)
		os.Exit(1)
	}
}

// demo is the servers, and the users who appear in every room.
type demo struct {
	*testserver.Stack
	t         testserver.T
	redactd   *testserver.Redactd
	moderator *testserver.User
	// bystander is on the other server, which has no redactd. What they can read is the verdict.
	bystander *testserver.User
}

func run(t testserver.T) {
	fmt.Println("Building redactd, and starting Postgres and two Synapses...")
	d := &demo{Stack: testserver.Dedicated(t, testserver.Options{Bare: true}), t: t}
	d.moderator, d.bystander = d.User("moderator"), d.RemoteUser("bystander")
	d.redactd = d.StartRedactd(testserver.Settings{"policy.operators": d.moderator.ID.String()})
	fmt.Printf("  Our server    %s, with redactd at %s\n", d.Home.Name, d.redactd.URL)
	fmt.Printf("  Other server  %s, with the spammers and a bystander who checks each result\n", d.Remote().Name)

	d.showBatchRedaction()
	d.showRelations()
	d.showBanFlag()
	d.showRaid()
	d.preparePractice()
	if os.Getenv("DEMO_EXIT") == "1" {
		return
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	fmt.Println("\nPress Ctrl-C to stop the servers. Nothing is kept.")
	<-ctx.Done()
}
