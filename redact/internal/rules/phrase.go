package rules

import (
	"slices"
	"strings"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"redactd/internal/facts"
)

// Phrase is what an event's text has to hold, in any letter case.
type Phrase struct{ folded string }

// NewPhrase prepares one.
func NewPhrase(text string) Phrase { return Phrase{folded: fold(text)} }

// fold also makes the two ways of writing an accent the same.
func fold(text string) string { return norm.NFC.String(cases.Fold().String(text)) }

// Place says whether an event is selected by its text.
func (p Phrase) Place(text facts.Text) Placement {
	holds := func(part string) bool { return strings.Contains(fold(part), p.folded) }
	switch {
	case !text.Readable:
		return Unreadable
	case slices.ContainsFunc(text.Parts, holds):
		return Inside
	case slices.ContainsFunc(text.Quotes, holds):
		return Quoted
	}
	return Outside
}
