package cli

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"
)

const (
	ann = "@ann:spam.example"
	bob = "@bob:spam.example:8448"
)

var fill = strings.NewReplacer("ANN", ann, "BOB", bob, "MOD", "@mod:example.org").Replace

func saved(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "raiders.txt")
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func read(t *testing.T, content string) (users []string, notes string, err error) {
	t.Helper()
	return readColumn(t, content, "")
}

func readColumn(t *testing.T, content, column string) (users []string, notes string, err error) {
	t.Helper()
	terminal, out := screen("")
	users, err = RedactOptions{FromFile: []string{saved(t, content)}, Column: column}.readLists(terminal)
	return users, out.String(), err
}

var savedLists = map[string]string{
	"plain":            "ANN\nBOB\n",
	"Windows":          "\ufeffANN\r\n\r\nBOB\r\n\x1a",
	"old Mac":          "ANN\rBOB",
	"commas":           "ANN,\n BOB, \n,,\n",
	"one line":         "ANN, BOB",
	"spaces":           "ANN BOB\n",
	"a spreadsheet":    "\"ANN\";;\n'BOB\t\t\n",
	"columns":          "name;User ID;why\n@mod:example.org;ANN;\"pestered\n@mod:example.org; twice\"\n\n;;\nB; BOB\n",
	"tabs":             "\"mxid\"\tjoined\nANN\t18:00\nBOB\t18:01\n",
	"JSON":             `["ANN","BOB"]`,
	"indented JSON":    "[\n  \"ANN\",\n  \"BOB\"\n]\n",
	"links":            "<https://matrix.to/#/%40ann%3Aspam.example>\nmatrix:u/bob:spam.example:8448?action=chat\n",
	"Markdown":         "```text\n- `ANN`\n2. [@mod:example.org, honest](https://matrix.to/#/BOB)\n```\n",
	"remarks":          "# not @mod:example.org\nANN # pestered @mod:example.org\n#second wave\n#@mod:example.org\nBOB\n",
	"a Latin-1 remark": "ANN # d\xe9j\xe0 vu\nBOB\n",
	"a web page":       "\u200e“ANN”\u00a0\n\ufeff• BOB\u200b\n",
}

// savedColumns is the --column that a list needs, as it has users side by side.
var savedColumns = map[string]string{"columns": "User ID"}

func TestAListIsReadAsPeopleSaveIt(t *testing.T) {
	for name, content := range savedLists {
		users, notes, err := readColumn(t, fill(content), savedColumns[name])
		require.NoError(t, err, name)
		assert.Equal(t, []string{ann, bob}, users, name)
		assert.Empty(t, notes, name)
	}
	for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
		for _, mark := range []unicode.BOMPolicy{unicode.UseBOM, unicode.IgnoreBOM} {
			content, err := unicode.UTF16(order, mark).NewEncoder().String(ann + "\r\n@zoë:[::1]\r\n")
			require.NoError(t, err)
			users, _, err := read(t, content)
			require.NoError(t, err)
			assert.Equal(t, []string{ann, "@zoë:[::1]"}, users)
		}
	}
}

func TestAHeadingIsPassedOverButNotInSilence(t *testing.T) {
	users, notes, err := read(t, "Raid of 31 January, 18:00\n\nuser_id\n"+ann)
	require.NoError(t, err)
	assert.Equal(t, []string{ann}, users)
	assert.Regexp(t, "(?s)line 1 .* heading.*line 3 .* heading", notes)
}

func TestAListThatCouldBeMisreadIsRefusedByLine(t *testing.T) {
	for content, want := range map[string]string{
		"":                                 "names no one",
		"# later\n\n":                      "names no one",
		"syt_secret":                       "names no one",
		ann + "\nbob":                      `line 2: "bob" is not a user ID`,
		"ann:spam.example\n" + bob:         `line 1: "ann:spam.example" is not a user ID`,
		ann + ",pestered @mod:example.org": `line 1: "pestered" is not a user ID`,
		"user_id,why\n" + ann + ",\"spam\n" + bob + ",spam\n": "line 3: this table",
		"user_id,why\n" + ann + "," + bob + ",spam":           "line 2: this table",
		"user_id,why\n" + ann + ",spam\nbob,spam":             `line 3: "bob" is not a user ID`,
		"@ann\n":                              "server name is missing",
		ann + ".\n":                           "is not a server name",
		ann + bob:                             "is not a server name",
		ann + "\n@*:example.org":              "line 2: \"@*:example.org\": give a pattern as an argument",
		ann + "\n#lobby:example.org":          "is a room or a message",
		message + "\n" + ann:                  "is a room or a message",
		ann + "\n@zo\xeb:example.org":         "line 2: this is neither UTF-8 nor UTF-16",
		ann + "\n@a:" + hostile:               "line 2",
		strings.Repeat("\n", maxListBytes+10): "too large",
	} {
		_, notes, err := read(t, content)
		require.ErrorContains(t, err, want, "%.80q", content)
		requireHarmless(t, err.Error())
		assert.NotContains(t, err.Error()+notes, "secret")
	}
}

func TestAListOnStandardInputLeavesNoWayToAsk(t *testing.T) {
	terminal, _ := screen(ann + "\ny\n")
	_, err := RedactOptions{FromFile: []string{"-"}}.readLists(terminal)
	require.ErrorContains(t, err, "--dry-run or --yes")

	terminal, _ = screen(ann)
	users, err := RedactOptions{FromFile: []string{"-", saved(t, bob)}, Yes: true}.readLists(terminal)
	require.NoError(t, err)
	assert.Equal(t, []string{ann, bob}, users)
}

// FuzzParseList holds that a list yields only user IDs, and at least one.
func FuzzParseList(f *testing.F) {
	for name, content := range savedLists {
		f.Add(fill(content), savedColumns[name])
	}
	for _, table := range reportTables {
		f.Add(fill(table.content), table.column)
	}
	f.Fuzz(func(t *testing.T, text, column string) {
		users, err := parseList(io.Discard, "list", text, column)
		if err != nil {
			return
		}
		require.NotEmpty(t, users)
		for _, user := range users {
			require.NoError(t, checkIdentifier(user))
			require.Equal(t, "@", user[:1])
		}
	})
}

func TestATableNeverYieldsTheUsersOfAnotherColumn(t *testing.T) {
	for content, want := range map[string]string{
		"spammer,reported_by\nANN,MOD\n":                "line 2: this table has users in more than one column",
		"Raid\n\nspammer;victim\n\nANN;\n;MOD\n":        "line 6: this table has users in more than one column",
		"\"Banned\"\t\"By\"\n\"ANN\"\t\"MOD\"\n":        "line 2: this table has users in more than one column",
		"sender,user_id\nMOD,ANN\n":                     "line 2: this table has users in more than one column",
		"name,user_id\nAnn,ANN\n#Mod,MOD\n":             "line 3: this row may be a remark",
		"name,user_id\nAnn,ANN\n#,MOD\n":                "line 3: this row may be a remark",
		"room,user_id\n!a:b.example,ANN\n#!a:b.c,MOD\n": "line 3: this row may be a remark",
		"room,user_id\n#a:b.example,ANN\n##a:b.c,MOD\n": "line 3: this row may be a remark",
	} {
		_, _, err := read(t, fill(content))
		assert.ErrorContains(t, err, want, content)
	}
	for _, content := range []string{
		"spammer,note\nANN,\nBOB,\n",
		"Raid, 31 January\nANN\nBOB # after MOD, MOD\n",
		"Raid, 31 January\nuser_id\nANN, BOB\n",
		"Raiders,,\nANN,BOB\n",
		"user_id,why\nANN,spam\n#MOD,no\nBOB,spam\n",
		"room,user_id\n#lobby:example.org,ANN\n# Mod,MOD\n\"#1 fan\",BOB\n",
		"name,user_id\n\"# one\",ANN\nBob,BOB\n",
	} {
		users, _, err := read(t, fill(content))
		require.NoError(t, err, content)
		assert.Equal(t, []string{ann, bob}, users, content)
	}
}
