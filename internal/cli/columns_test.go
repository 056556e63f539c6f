package cli

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// reportTables each name ANN and BOB as spammers, and MOD as someone else.
var reportTables = map[string]struct{ content, named, column string }{
	"reports":           {"id,target_user_id,user_id,reason\n1,ANN,MOD,spam\n2,BOB,MOD,\"spam, again\"\n", `"target_user_id", "user_id"`, "target_user_id"},
	"from Windows":      {"\ufeffTarget;User ID\r\nANN;MOD\r\nBOB;MOD\r\n\x1a", `"Target", "User ID"`, "target"},
	"tabs":              {"user_id\tname\tspammer\nMOD\t\tANN\nMOD\tB, b\tBOB\n", `"user_id", "spammer"`, "spammer"},
	"unknown titles":    {"id,\"who, exactly\",by\n1,ANN,MOD\n2,BOB,MOD\n", `"who, exactly", "by"`, "who, exactly"},
	"under a title":     {"# by MOD\nReports\n\nuser_id,target\nMOD,ANN\nMOD,BOB\n", `"user_id", "target"`, "2"},
	"no header":         {"7,\"a, b\",MOD,ANN\n8,c,MOD,BOB\n", "3, 4", "4"},
	"no header, tabs":   {"ANN\tMOD\ta, b, c, d\nBOB\tMOD\t\n", "1, 2", "1"},
	"one title twice":   {"user_id,user_id\nANN,MOD\nBOB,MOD\n", "1, 2", "1"},
	"in a reason":       {"user_id,reason\nANN,spam\nBOB,\"was rude\nto MOD.\"\n", `"user_id", "reason"`, "user_id"},
	"as a link":         {"user_id,see\nANN,https://matrix.to/#/%40mod%3Aexample.org\nBOB,\n", `"user_id", "see"`, "user_id"},
	"as a URI":          {"user_id,see\nANN,matrix:u/mod:example.org\nBOB,\n", `"user_id", "see"`, "user_id"},
	"with no server":    {"user_id,by\nANN,@mod\nBOB,\n", `"user_id", "by"`, "user_id"},
	"as a bare name":    {"user_id,target\nmod,ANN\n,BOB\n", `"user_id", "target"`, "target"},
	"a column of all":   {"all,by\nANN,MOD\nBOB,MOD\n", `"all", "by"`, "all"},
	"JSON objects":      {`[{"id":1,"user_id":"MOD","sender":"ANN"},{"sender":"BOB","user_id":"MOD"}]`, `"user_id", "sender"`, "sender"},
	"JSON lines":        {"{\"target\":\"ANN\",\"why\":\"hit MOD\"}\r\n{\"target\":\"BOB\"}\r\n", `"target", "why"`, "target"},
	"JSON in a wrapper": {`{"reports":[{"by":"MOD","event":{"from":"ANN"}},{"event":{"from":"BOB"}}]}`, `"reports.by", "reports.event.from"`, "reports.event.from"},
	"JSON lists":        {`{"ban":["ANN","BOB"],"keep":["MOD"]}`, `"ban", "keep"`, "ban"},
	"JSON rows":         {`[["MOD","ANN"],["MOD","BOB"]]`, `"1", "2"`, "2"},
	"JSON row a line":   {"[\"MOD\",\"ANN\"]\n[\"MOD\",\"BOB\"]\n", `"1", "2"`, "2"},
	"in a fence":        {"```csv\nby,target\nMOD,ANN\nMOD,BOB\n```\n", `"by", "target"`, "target"},
	"a long first row":  {"ANN,MOD,\"a\nb\"\nBOB,MOD,c\n", "1, 2", "1"},
	"JSON pairs":        {`[{"ids":["ANN","MOD"]},{"ids":["BOB"]}]`, `"ids.1", "ids.2"`, "ids.1"},
	"JSON keys":         {`{"joined":{"ANN":{"name":"MOD"},"BOB":{}}}`, `"joined", "joined.*.name"`, "joined"},
}

func TestUsersInMoreThanOneColumnAreRefusedUnlessOneIsChosen(t *testing.T) {
	for name, table := range reportTables {
		_, _, err := read(t, fill(table.content))
		assert.ErrorContains(t, err, "users in more than one column ("+table.named+")", name)

		users, _, err := readColumn(t, fill(table.content), table.column)
		assert.NoError(t, err, name)
		assert.Equal(t, []string{ann, bob}, users, name)
	}
}

func TestUsersSideBySideAreTakenOnlyWhenAllAreAskedFor(t *testing.T) {
	for _, content := range []string{
		"ANN,BOB\nANN,BOB", "ANN BOB\nANN\n", "ANN\n,BOB\n", `["ANN BOB"]`, "user_id,sender\nANN,BOB\n",
	} {
		_, _, err := read(t, fill(content))
		assert.ErrorContains(t, err, "--column all", content)

		users, _, err := readColumn(t, fill(content), "all")
		assert.NoError(t, err, content)
		assert.Equal(t, []string{ann, bob}, distinct(users), content)
	}
}

func TestOneColumnOfUsersNeedsNoChoiceUnlessItsTitleLeavesDoubt(t *testing.T) {
	for content, column := range map[string]string{
		"id,mxid,mail,room\n1,ANN,ann@spam.example,!a:b.example\n2,BOB,,#a:b.example\n": "",
		`[{"user_id":"ANN","n":1},{"user_id":"BOB","why":null}]`:                        "",
		`{"raiders":["ANN","BOB"]}`:                                                     "",
		"event,reported_by\n$a,ANN\n$b,BOB\n":                                           "reported_by",
		`[{"n":1,"by":"ANN"},{"n":2,"by":"BOB"}]`:                                       "by",
		"1,ANN\n2,BOB\n": "2",
	} {
		users, _, err := readColumn(t, fill(content), column)
		assert.NoError(t, err, content)
		assert.Equal(t, []string{ann, bob}, users, content)
		if column != "" {
			_, _, err = read(t, fill(content))
			assert.Error(t, err, content)
		}
	}
	for _, column := range []string{"1", " USER_ID "} {
		users, _, err := readColumn(t, fill("user_id\nANN\nBOB\n"), column)
		assert.NoError(t, err, column)
		assert.Equal(t, []string{ann, bob}, users, column)
	}
}

func TestAChoiceOfColumnThatCouldGoWrongIsRefused(t *testing.T) {
	const reports = "id,by,target,why\n1,MOD,ANN,spam\n"
	for _, tc := range []struct{ content, column, want string }{
		{reports, "spammer", `no column is called "spammer": give --column one of "by", "target"`},
		{reports, "0", `no column is called "0"`},
		{reports, "5", "there is no column 5"},
		{reports, "why", `line 2: "spam" is not a user ID`},
		{reports, "all", `line 2: "1" is not a user ID`},
		{reports + "2,b,MOD,BOB,\n", "target", "line 3: this table has 4 columns, but the row has 5"},
		{"id,target,by,why\nBOB,MOD,spam\n", "target", "line 2: this table has 4 columns, but the row has 3"},
		{"1,ANN,MOD\nBOB,MOD\n", "2", "line 2: this table has 3 columns, but the row has 2"},
		{reports + "2,MOD,\"BOB, MOD\",spam\n", "target", "line 3: there is more than one user here"},
		{"ANN MOD\n", "1", "line 1: there is more than one user here"},
		{"Target,target\nANN,MOD\n", "target", `more than one column is called "target": give --column one of 1, 2`},
		{"user_id\nANN,bob\n", "", `line 2: "bob" is not a user ID`},
		{"by;when,target\nMOD;1,ANN\n", "when", "not plain CSV"},
		{"ANN\n", "user_id", `no column is called "user_id"`},
		{"[\n{\"a\":\"ANN\"},\n{\"a\":\"bob\"}\n]", "a", `line 3: "bob" is not a user ID`},
		{"{\"by\":\"MOD\",\n\"target\":\"ANN\"", "", "line 2: this is not valid JSON"},
		{"ANN\n" + strings.Repeat("ANN,", 100), "", "10, …)"},
	} {
		_, _, err := readColumn(t, fill(tc.content), tc.column)
		assert.ErrorContains(t, err, tc.want, tc.content)
	}
	terminal, _ := screen("")
	_, err := RedactOptions{Targets: []string{ann}, Column: "user_id"}.readLists(terminal)
	require.ErrorContains(t, err, "needs --from-file")
}

func TestTheCommandForASparedModeratorReadsTheSameColumn(t *testing.T) {
	terminal, out := screen("")
	options := RedactOptions{FromFile: []string{saved(t, fill("by,target\nMOD,ANN\n"))}, Column: "target", Everywhere: true, Yes: true}
	require.Error(t, scripted(t, answer(200, sparedJSON(`"user_id_count":1`))).Redact(t.Context(), terminal, options))
	assert.Contains(t, shellWords(t, out.String()), "--column=target")
}
