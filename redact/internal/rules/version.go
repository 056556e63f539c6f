package rules

import (
	"strconv"
	"strings"
)

// Version is what a room's version means for redaction.
// https://spec.matrix.org/v1.16/rooms/#feature-matrix
type Version struct {
	// NamesCreator says that the create event's content names the creator, and not its sender.
	NamesCreator bool
	// PrivilegedCreators have unlimited power, and there can be several.
	PrivilegedCreators bool
	// TargetInContent says that a redaction names its target in its content, and still does once it is redacted itself.
	TargetInContent bool
	// KeepsVoucher says that redacting a join never erases who authorised it.
	KeepsVoucher bool
}

// VersionNamed gives a version that is not understood the most careful treatment.
func VersionNamed(name string) Version {
	// An experimental version ends in the number of the one it builds on.
	number, _ := strconv.Atoi(name[strings.LastIndex(name, ".")+1:])
	if name == "org.matrix.hydra.11" {
		number = 12
	}
	return Version{
		NamesCreator:       number < 11,
		PrivilegedCreators: number >= 12,
		TargetInContent:    number >= 11,
		KeepsVoucher:       number >= 1 && number != 8,
	}
}
