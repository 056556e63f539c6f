package main

import (
	"fmt"
	"net/http"
	"strings"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

const raiders = 30

var (
	adverts = []string{"FREE COINS for the first %d to sign up", "I made %d000 in a week, ask me how", "Cheap followers, %d%% off today"}
	remarks = []string{"Who are all these people?", "As I was saying, the meeting is on Friday", "Is a moderator around?"}
)

// raid is a room where new accounts have written among the regulars.
type raid struct {
	room id.RoomID
	// since is when it began, as --since reads it.
	since             string
	raiders, regulars []*testserver.User
	spam, chat        []id.EventID
}

func (d *demo) stageRaid(name string) raid {
	room, greeting := d.openRoom(name)
	regulars := []*testserver.User{d.longTimeMember(room), d.longTimeMember(room)}
	d.Home.Await(d.t, greeting)
	// The raid begins on a whole second, after the bystander's join, so that its time is short to type.
	began := time.Now().Truncate(time.Second).Add(time.Second)
	time.Sleep(time.Until(began))

	r := raid{room: room, since: began.Format(time.RFC3339), regulars: append(regulars, d.bystander), chat: []id.EventID{greeting}}
	for i := range raiders {
		raider := d.User("raider")
		raider.Join(room)
		r.raiders = append(r.raiders, raider)
		for _, advert := range []string{adverts[i%len(adverts)], adverts[(i+1)%len(adverts)]} {
			r.spam = append(r.spam, raider.Send(room, fmt.Sprintf(advert, 10+i)))
		}
		if turn := i / 10; i%10 == 5 {
			r.chat = append(r.chat, r.regulars[turn%len(r.regulars)].Send(room, remarks[turn%len(remarks)]))
		}
	}
	d.Home.Await(d.t, r.chat...)
	d.bystander.AwaitReadable(room, r.spam...)
	return r
}

// longTimeMember backdates a join, as only an appservice can. Otherwise the console would tick the regulars as newcomers.
func (d *demo) longTimeMember(room id.RoomID) *testserver.User {
	user := d.User("regular")
	path := testserver.Path("/_matrix/client/v3/rooms/%s/state/m.room.member/%s", room, user.ID)
	user.AsBot().Must(http.MethodPut, fmt.Sprintf("%s?ts=%d", path, time.Now().AddDate(0, -1, 0).UnixMilli()), object{"membership": "join"})
	return user
}

// showRaid runs the command line as a moderator would, and answers its question.
func (d *demo) showRaid() {
	fmt.Println("\nA raid: one command bans the newcomers and clears up, and the regulars keep what they wrote")
	r := d.stageRaid("Raid")
	fmt.Printf("  %d new accounts sent %d messages, among %d from %d regulars.\n", len(r.raiders), len(r.spam), len(r.chat), len(r.regulars))
	fmt.Printf("  $ redactd redact '%s' --since %s --newcomers --ban\n", r.room, r.since)

	cmd := d.redactd.Command("redact", r.room.String(), "--since", r.since, "--newcomers", "--ban")
	cmd.Env = append(cmd.Env, "REDACTD_URL="+d.redactd.URL, "REDACTD_TOKEN="+d.moderator.Token)
	cmd.Stdin = strings.NewReader("y\n")
	began := time.Now()
	output, err := cmd.CombinedOutput()
	if err != nil {
		d.t.Fatalf("redactd redact: %v\n%s", err, output)
	}
	printAbridged(strings.Replace(string(output), "[y/N] ", "[y/N] y", 1))

	timeline := d.bystander.AwaitRedacted(r.room, r.spam...)
	took := since(began)
	kept, banned := len(timeline.Readable(r.chat...)), d.countBanned(r.room, r.raiders)
	if wronged := d.countBanned(r.room, r.regulars); kept != len(r.chat) || banned != len(r.raiders) || wronged > 0 {
		d.t.Fatalf("%d of the regulars' %d messages stay; %d raiders and %d regulars are banned", kept, len(r.chat), banned, wronged)
	}
	fmt.Printf("  On the other server after %s: %d of %d spam events are readable, %d raiders are banned, and the regulars' %d messages stay.\n",
		took, len(timeline.Readable(r.spam...)), len(r.spam), banned, kept)
}

// printAbridged prints a command's output with only the first few raiders' rows.
func printAbridged(output string) {
	const shown = 4
	rows := 0
	for line := range strings.Lines(output) {
		if strings.HasPrefix(line, "@") {
			if rows++; rows == shown+1 {
				fmt.Println("    ...")
			}
			if rows > shown {
				continue
			}
		}
		fmt.Println(strings.TrimRight("    "+line, " \n"))
	}
}

// countBanned goes by what the other server knows.
func (d *demo) countBanned(room id.RoomID, users []*testserver.User) (banned int) {
	for _, user := range users {
		member := d.bystander.Must(http.MethodGet, testserver.Path("/_matrix/client/v3/rooms/%s/state/m.room.member/%s", room, user.ID), nil)
		if member.Get("membership").Str == "ban" {
			banned++
		}
	}
	return banned
}
