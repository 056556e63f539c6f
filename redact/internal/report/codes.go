// Package report turns what sweeps found into coded notes, and those into counts, sentences and the word "complete".
package report

// Code names a note's cause.
type Code string

// Kind says what sort of thing a note is about.
type Kind string

// The kinds.
const (
	Left      Kind = "left"
	Waiting   Kind = "waiting"
	Kept      Kind = "kept"
	Unseen    Kind = "unseen"
	Unmatched Kind = "unmatched"
	Preview   Kind = "preview"
)

// The codes that other parts give. Those of kept events are also the keys of a report's SkippedBecause.
const (
	NoActor           Code = "no_one_can_act"
	Forbidden         Code = "forbidden"
	Refused           Code = "refused"
	ParentNotRedacted Code = "parent_not_redacted"
	Interrupted       Code = "interrupted"
	BanRefused        Code = "ban_refused"
	SparedEverywhere  Code = "spared_everywhere"
	PolicyServer      Code = "policy_server"
	Restored          Code = "restored"

	ByRule       Code = "rule"
	Moderator    Code = "moderator"
	TooOld       Code = "too_old"
	NotOwn       Code = "not_own"
	Unreadable   Code = "unreadable"
	Quoted       Code = "quoted"
	EarlierStay  Code = "earlier_stay"
	State        Code = "state"
	SenderSpared Code = "sender_spared"
	Unconfirmed  Code = "unconfirmed"
	FoundLate    Code = "found_late"
	MaybeRegular Code = "maybe_regular"
	RoomUpgraded Code = "room_upgraded"
	RepliesQuote Code = "replies_quote"
	FilesStay    Code = "files_stay"
	OnlyAnEdit   Code = "only_an_edit"
	InvitesOpen  Code = "invites_open"

	SoftFailedHistory Code = "soft_failed_history"
	HiddenHistory     Code = "hidden_history"
	IgnoredSender     Code = "ignored_sender"
	IgnoredUndated    Code = "ignored_undated"
	NoReader          Code = "no_reader"
	RoomGone          Code = "room_gone"
	UnreadHistory     Code = "unread_history"
	Gap               Code = "gap"
	HiddenGap         Code = "hidden_gap"
	ServerSilent      Code = "server_silent"
	PushesBehind      Code = "pushes_behind"
	MediaServed       Code = "media_served"
	InviteStays       Code = "invite_stays"
	RedactedText      Code = "redacted_text"
	RoomsUnknown      Code = "rooms_unknown"
	RoomsUnsearched   Code = "rooms_unsearched"
	SoftFailedUnseen  Code = "soft_failed_unseen"
	RestoredGap       Code = "restored_gap"
	PredecessorUnread Code = "predecessor_unread"
	MediaEncrypted    Code = "media_encrypted"

	QuarantineCopies Code = "quarantine_copies"
	NothingToTake    Code = "nothing_to_take"
	TooManyToConfirm Code = "too_many_to_confirm"
)

// life is how long a stored note holds. Without one, it holds for good.
type life int

const (
	// Until the room is finished, a new run finds out for itself.
	untilRetried life = iota + 1
	oneRun
	oneLook
)

// meaning is what a code stands for.
type meaning struct {
	kind Kind
	// harmless notes leave a sweep complete: they are about what was not asked for, or a standing limit of the installation.
	harmless bool
	life     life
	// listed notes are also given as sentences under "unseen", as all of that kind are.
	listed bool
	// again has the sweep look again by itself, as time alone may be the cure.
	again bool
	// In the sentence, {user}, {count}, {room} and {where} are filled in. The cure follows it, unless it says what to do itself.
	sentence, cure string
}

const (
	uncertain, earlierStays, retrying, failed, cancelled, limitReached Code = "uncertain", "earlier_stays", "error", "failed", "cancelled", "limit_reached"
	unknownUser, unknownBanned, unmatchedPattern                       Code = "unknown_user", "unknown_user_banned", "unmatched_pattern"
	idleException, senderIsModerator, unknownUnseen                    Code = "idle_exception", "sender_is_moderator", "unseen"
	lookingAgain, hiddenByFlag                                         Code = "looking_again", "hidden_by_flag"

	again    = "Then sweep again."
	useToken = "The server's admin can set homeserver.admin_token. " + again
)

var meanings = map[Code]meaning{
	NoActor: {
		kind: Left, sentence: "No one can act: redactd cannot send as the requester here, and its bot is not in the room with the power to redact",
		cure: "Ask a moderator of the room, or invite the bot and give it that power. " + again,
	},
	Forbidden: {kind: Left, cure: "Ask someone who may redact in that room."},
	Refused: {
		kind: Left, sentence: "The homeserver refused or kept failing to redact some events; the audit log has its answers", cure: "Sweep again when the cause is gone.",
	},
	ParentNotRedacted: {kind: Left, cure: "Redact the event again, with its relations."},
	Interrupted:       {kind: Left, cure: "Ask again to take the rest."},
	uncertain: {
		kind: Left, sentence: "Some events from other servers could not be placed in or out of the range, so they stay. To take a sender's, sweep that sender with no range",
	},
	earlierStays: {
		kind: Left, sentence: "A ban takes only the sender's latest stay in the room, so it left {count} from earlier stays. To take them, sweep that sender",
	},
	BanRefused: {
		kind: Left, sentence: "Some senders cannot be banned by the requester, which does not keep their events up. After a sweep, the audit log has each cause",
		cure: "Ask someone with more power in the room to ban them.",
	},
	SparedEverywhere: {
		kind: Left, life: oneLook, listed: true,
		sentence: "The sender is a moderator here, so their events were spared. A sweep that names this room takes them, as does include_moderators.",
	},
	failed:    {kind: Left, sentence: "The sweep failed", cure: "Sweep again when the cause is gone."},
	cancelled: {kind: Left, sentence: "The sweep was cancelled, so what it had not yet taken stays, as does anything that arrives late", cure: "Sweep again to take that."},
	retrying:  {kind: Waiting, cure: "The sweep goes on by itself."},
	lookingAgain: {
		kind: Waiting, sentence: "redactd will try again by itself for what it could not reach, at growing intervals, for a day.", cure: "Cancel the sweep to end that.",
	},
	PolicyServer: {
		kind: Left, life: untilRetried, listed: true, again: true,
		sentence: "The room's policy server has to sign each redaction, and may be slow, down or refusing them.", cure: "Ask whoever runs it.",
	},
	Restored: {
		kind: Left, sentence: "redactd's database was restored from a backup, so this sweep and its watch were stopped: either may have been cancelled since.",
		cure: "Sweep or ban again if it should go on.",
	},

	hiddenByFlag: {
		kind: Kept, harmless: true, sentence: "Clients and servers that know the ban's flag (MSC4293) still hide all of the banned sender's events.",
		cure: "To show what was not redacted again, redact the ban.",
	},
	RoomUpgraded: {kind: Kept, harmless: true, life: oneLook, sentence: "This room has been replaced by {room}, where nothing was done. Sweep that room too, and name those who should be banned there."},
	OnlyAnEdit:   {kind: Kept, harmless: true, life: oneLook, sentence: "The event is an edit, so the message that it edits stays. Sweep that message to take it with all its edits."},
	RepliesQuote: {kind: Kept, harmless: true, life: oneLook, sentence: "Other people's replies still quote what was selected. Redact any that should go one by one."},
	FilesStay: {
		kind: Kept, harmless: true, life: oneLook, sentence: "Some of the events have files, which stay on their servers for whoever knows the address.",
		cure: "An operator can sweep again with quarantine_media.",
	},
	InvitesOpen: {kind: Kept, harmless: true, life: oneLook, sentence: "Invites that these senders made are still open. Withdraw them in the room, or sweep with a ban."},
	Moderator:   {kind: Kept, harmless: true, sentence: "Moderators' events stay. To take one's, sweep that sender alone in this room."},
	Quoted:      {kind: Kept, harmless: true, sentence: "Events that only quote the text stay. Redact any that should go one by one."},
	State: {
		kind: Kept, harmless: true, life: oneLook,
		sentence: "Room state, such as a name, a topic or a setting, stays. Change it in the room if it should not.",
	},
	Unconfirmed: {
		kind: Kept, harmless: true, life: oneLook,
		sentence: "This sender fits the request here, but is not among those that were confirmed, and so stays. A new preview takes them in.",
	},
	FoundLate: {
		kind: Kept, life: oneLook, sentence: "This sender turned out to fit only after the sweep had fixed whom it takes, so their events stay. Sweep again to take them.",
	},
	MaybeRegular: {
		kind: Kept, life: oneLook, cure: "Name them in a sweep to take them.",
		sentence: "This sender was in the room that this one replaces, and nothing shows since when, so they are not taken for a newcomer.",
	},
	SenderSpared: {
		kind: Kept, life: oneLook, listed: true,
		sentence: "The sender is a moderator here, so their events were spared. A sweep of that one sender that names this room takes them.",
	},
	TooOld: {kind: Kept, sentence: "Events that are older than the server's policy allows stay. Ask a moderator of the room to take them."},
	NotOwn: {kind: Kept, sentence: "Other people's events stay, as the requester may redact only their own. Ask a moderator of the room to take them."},
	Unreadable: {
		kind: Kept, listed: true, sentence: "Some events' text could not be read, so they stay: they are encrypted, soft-failed or hidden from the requester.",
		cure: "A sweep of their senders with no text filter takes them.",
	},
	limitReached: {kind: Kept, sentence: "The request ended at its limit of events or of time. Ask again to take the rest."},

	SoftFailedHistory: {
		kind: Unseen, harmless: true, sentence: "Soft-failed events from before redactd was installed can be seen only with homeserver.admin_token.",
		cure: "The server's admin can set that.",
	},
	HiddenHistory: {kind: Unseen, sentence: "The room hides the history from before one joined, so older events may have been missed.", cure: useToken},
	IgnoredSender: {
		kind: Unseen, sentence: "History was read as someone who ignores a sender, so that sender's events from before redactd was installed may have been missed.",
		cure: "Stop ignoring them. " + again,
	},
	IgnoredUndated: {
		kind: Unseen, life: oneLook, cure: "Stop ignoring them. " + again,
		sentence: "The room was read as someone who ignores a sender, which can leave the time of that sender's newest events uncertain.",
	},
	NoReader: {
		kind: Unseen, sentence: "No one who redactd can act for is in the room, so it searched only the events that it already knew of.",
		cure: "Join the room. " + again,
	},
	RoomGone: {
		kind: Unseen, sentence: "The homeserver does not have this room, as after a purge, so nothing can be read or redacted there.",
		cure: "Check the ID, or ask a moderator on another server.",
	},
	UnreadHistory: {kind: Unseen, life: untilRetried, sentence: "Older history was not read to its end.", cure: "Ask again, and redactd reads on."},
	Gap: {
		kind: Unseen, life: untilRetried, again: true,
		sentence: "The homeserver's copy of the room has a gap that it could not fill, so events may have been missed. A later sweep looks again.",
	},
	HiddenGap: {
		kind: Unseen, life: untilRetried, again: true, cure: "The server's admin can set that. " + again,
		sentence: "A flood of soft-failed events can hide a gap in the homeserver's copy of the room, which shows only with homeserver.admin_token.",
	},
	ServerSilent: {
		kind: Unseen, life: untilRetried, again: true, sentence: "Another server did not answer, so older history could not be read. A later sweep looks again.",
	},
	SoftFailedUnseen: {
		kind: Unseen, harmless: true, sentence: "This homeserver shows redactd no soft-failed events, and none from servers that it blocks, so those may stay up elsewhere.",
		cure: "A moderator on a Synapse can take them.",
	},
	RestoredGap: {
		kind: Unseen, harmless: true, cure: useToken,
		sentence: "redactd's database was restored from a backup. Soft-failed events that came after that backup can be seen only with homeserver.admin_token.",
	},
	PredecessorUnread: {
		kind: Unseen, life: oneLook, cure: "Join the old room, or name the senders. " + again,
		sentence: "This room has lately replaced another that redactd cannot read, so it cannot tell newcomers from regulars, and takes no one for new.",
	},
	MediaEncrypted: {
		kind: Unseen, life: oneLook, sentence: "Some of the events are encrypted, so any files in them could not be found, and are still served.",
		cure: "The server's admin can quarantine all that a local user has uploaded.",
	},
	PushesBehind: {
		kind: Unseen, life: oneRun, cure: "Sweep again when it has caught up.",
		sentence: "The homeserver is behind with its pushes, so some events that arrived lately, such as soft-failed ones, may have been missed.",
	},
	MediaServed: {
		kind: Unseen, sentence: "Some media is not covered by the quarantine, and is still served; the audit log has each cause.",
		cure: "The server's admin can quarantine those files by hand.",
	},
	InviteStays: {kind: Unseen, sentence: "Some invites could not be withdrawn; the audit log has the homeserver's answers.", cure: "Withdraw them in the room."},
	RedactedText: {
		kind: Unseen, sentence: "Events that were redacted already have no text to search, so their files were not quarantined. A sweep without contains takes them.",
	},
	RoomsUnknown: {
		kind: Unseen, sentence: "The homeserver is behind with its pushes, so rooms that the sender has lately joined may have been missed.",
		cure: "Sweep again when it has caught up.",
	},
	RoomsUnsearched: {kind: Unseen, sentence: "There was no time to search {count} more rooms. Preview again, or sweep without a preview, to search them."},
	unknownUnseen:   {kind: Unseen},

	unknownUser:       {kind: Unmatched, harmless: true, sentence: "{user} matches no one {where}: check the ID."},
	unknownBanned:     {kind: Unmatched, harmless: true, sentence: "{user} matches no one {where}, and {was} banned all the same: check the ID."},
	unmatchedPattern:  {kind: Unmatched, harmless: true, sentence: "{user} matches no one with events to take {where}.", cure: "Check the pattern."},
	idleException:     {kind: Unmatched, harmless: true, sentence: "{user} matches no one whom this sweep takes, and so spares no one: check the ID."},
	senderIsModerator: {kind: Unmatched, harmless: true, sentence: "{user} is a moderator or an operator, and is spared. Named alone, they would not be."},

	QuarantineCopies: {
		kind: Preview, harmless: true, cure: "Leave the quarantine out if the files may be other people's too.",
		sentence: "A quarantine also takes every copy of the same bytes on this server, whoever sent it. Files that others have sent or wear in the same room are spared.",
	},
	NothingToTake:    {kind: Preview, harmless: true, sentence: "There is nothing to take, and so nothing to confirm. If the spam is still there, check the IDs, the time range and the rooms."},
	TooManyToConfirm: {kind: Preview, harmless: true, sentence: "A confirmation can name at most 5,000 senders and 5,000 rooms. Narrow the sweep, or start it without a preview."},
}
