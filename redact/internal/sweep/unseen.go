package sweep

import "redactd/redact/internal/timeline"

// What a report says where a sweep could not see everything.
const (
	unseenSoftFailed       = "Soft-failed events from before redactd was installed can be seen only with homeserver.admin_token."
	unseenHidden           = "The room hides the history from before one joined, so older events may have been missed."
	unseenIgnored          = "History was read as someone who ignores a sender, so that sender's events from before redactd was installed may have been missed."
	unseenNoViewer         = "No one who redactd can act for is in the room, so it searched only the events that it already knew of."
	unseenSpared           = "The sender is a moderator here, so their events were spared. A sweep of that one sender that names this room takes them."
	unseenSparedEverywhere = "The sender is a moderator here, so their events were spared. A sweep that names this room takes them, as does include_moderators."
	unseenMedia            = "Some media is not covered by the quarantine, and is still served; the audit log has each cause."
	unseenInvites          = "Some invites could not be withdrawn; the audit log has the homeserver's answers."
	unseenText             = "Some events' text could not be read, so they stay: they are encrypted, soft-failed or hidden from the requester."
	unseenRooms            = "The homeserver is behind with its pushes, so rooms that the sender has lately joined may have been missed."
	unseenRedactedText     = "Events that were redacted already have no text to search, so their files were not quarantined. A sweep without contains takes them."
	unseenUnread           = "Older history was not read to its end."
	unseenGap              = "The homeserver's copy of the room has a gap that it could not fill, so events may have been missed. A later sweep looks again."
	unseenMaybeGap         = "A flood of soft-failed events can hide a gap in the homeserver's copy of the room, which shows only with homeserver.admin_token."
	unseenUnanswered       = "Another server did not answer, so older history could not be read. A later sweep looks again."
	unseenBehind           = "The homeserver is behind with its pushes, so some events that arrived lately, such as soft-failed ones, may have been missed."
)

var blindNotes = map[timeline.Blindness]string{
	timeline.Gap:        unseenGap,
	timeline.Hidden:     unseenMaybeGap,
	timeline.Unanswered: unseenUnanswered,
	timeline.Unread:     unseenUnread,
}

// isLookedAtAgain reports whether a new run finds out for itself if a note still holds.
func isLookedAtAgain(note string, finished bool) bool {
	return note == unseenBehind || !finished && (note == unseenGap || note == unseenMaybeGap || note == unseenUnanswered || note == unseenUnread)
}
