package rules

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"redactd/internal/facts"
)

func family(relType string) (child, parent *facts.Event) {
	parent = &facts.Event{ID: "$parent", RoomID: testRoom, Sender: spammer, Type: "m.room.message"}
	child = &facts.Event{ID: "$child", RoomID: testRoom, Sender: spammer, Type: "m.room.message", RelType: relType, RelatesTo: parent.ID, RelComplete: true}
	return child, parent
}

func TestOnlyValidDirectChildrenCount(t *testing.T) {
	const edit, thread, annotation, reference = "m.replace", "m.thread", "m.annotation", "m.reference"
	type event = *facts.Event
	for _, tc := range []struct {
		name, relType string
		change        func(child, parent event)
		want          bool
	}{
		{"an edit", edit, func(_, _ event) {}, true},
		{"an edit by another", edit, func(c, _ event) { c.Sender = bystander }, false},
		{"an edit of another type", edit, func(c, _ event) { c.Type = "m.sticker" }, false},
		{"an edit that is state", edit, func(c, _ event) { c.StateKey = new("") }, false},
		{"an edit of state", edit, func(_, p event) { p.StateKey = new("") }, false},
		{"an edit of an edit", edit, func(_, p event) { p.RelType = edit }, false},
		{"an edit of a thread's reply", edit, func(_, p event) { p.RelType = thread }, true},
		{"an edit without new content", edit, func(c, _ event) { c.RelComplete = false }, false},
		{"an encrypted edit", edit, func(c, p event) { c.RelComplete, c.Type, p.Type = false, facts.TypeEncrypted, facts.TypeEncrypted }, true},
		{"another's reply in a thread", thread, func(c, _ event) { c.Sender, c.RelComplete = bystander, false }, true},
		{"a thread off a thread's reply", thread, func(_, p event) { p.RelType = thread }, false},
		{"a thread off a reference", thread, func(_, p event) { p.RelType = reference }, false},
		{"another's reaction", annotation, func(c, _ event) { c.Sender, c.Type = bystander, "m.reaction" }, true},
		{"a reaction without a key", annotation, func(c, _ event) { c.RelComplete = false }, false},
		{"a reaction to a reaction", annotation, func(_, p event) { p.RelType = annotation }, false},
		{"a reaction to an edit", annotation, func(_, p event) { p.RelType = edit }, false},
		{"a reaction to a thread's reply", annotation, func(_, p event) { p.RelType = thread }, true},
		{"a custom relation", "org.example.custom", func(c, _ event) { c.Sender, c.RelComplete = bystander, false }, true},
		{"another room", reference, func(c, _ event) { c.RoomID = "!other:home.test" }, false},
		{"a grandchild", reference, func(c, _ event) { c.RelatesTo = "$between" }, false},
		{"the parent's parent", reference, func(c, p event) { c.RelType, c.RelatesTo, p.RelType, p.RelatesTo = "", "", reference, c.ID }, false},
		{"an event that names itself", reference, func(c, p event) { c.ID = p.ID }, false},
	} {
		t.Run(tc.name, func(t *testing.T) {
			child, parent := family(tc.relType)
			tc.change(child, parent)
			assert.Equal(t, tc.want, IsChild(child, parent, []string{tc.relType}), "by name")
			assert.Equal(t, tc.want, IsChild(child, parent, []string{"*"}), "by wildcard")
		})
	}
}

func TestOnlyListedRelationTypesCount(t *testing.T) {
	child, parent := family("m.thread")
	assert.True(t, IsChild(child, parent, []string{"m.replace", "m.thread"}))
	assert.True(t, IsChild(child, parent, []string{"m.replace", "*"}))
	for _, relTypes := range [][]string{nil, {""}, {"m.replace"}, {"m.*"}, {"M.THREAD"}} {
		assert.False(t, IsChild(child, parent, relTypes), "%q", relTypes)
	}
}
