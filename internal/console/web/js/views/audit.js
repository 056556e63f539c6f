// The audit log: every redaction, ban and refusal.

import { resolveRoom } from "../api/matrix.js";
import { listAudit } from "../api/redactd.js";
import { parseTarget } from "../links.js";
import { href, navigate } from "../routes.js";
import { h } from "../ui/dom.js";
import { actionForm, exactInput, field } from "../ui/forms.js";
import { foreignText, identifier, roomMention } from "../ui/names.js";
import { pagedList } from "../ui/pages.js";
import { badge, empty } from "../ui/states.js";
import { entryName, moment, refusalMeaning, sentence } from "../words.js";

const filterNames = ["room_id", "event_id", "sender", "requester", "outcome", "sweep_id", "since"];

const outcomes = /** @type {const} */ ({
  redacted: { label: "Redacted", tone: "good" },
  banned: { label: "Banned", tone: "info" },
  invite_withdrawn: { label: "Invite withdrawn", tone: "info" },
  refused: { label: "Refused", tone: "warn" },
  failed: { label: "Failed", tone: "bad" },
});

/** @param {import("../routes.js").Visit} visit */
export function auditView({ params, me, signal }) {
  const filter = Object.fromEntries([...params].filter(([name, value]) => filterNames.includes(name) && value));
  const filtered = Object.keys(filter).length > 0;
  const everything = () => h("a", { href: href("audit") }, "Show the whole log.");
  const none = filtered
    ? empty("Nothing matches", "Loosen the filter. ", everything())
    : empty("Nothing recorded yet", "Redactions and refusals appear here once they pass through redactd. ", h("a", { href: href("") }, "Start a clean-up."));

  const reach = me.operator ? "on this server" : "in the rooms that you moderate";
  const since = filter.since ? `, and begins at ${moment(Number(filter.since))}` : "";
  const scope = filter.sweep_id
    ? ["Only ", h("a", { href: href("sweep", { id: filter.sweep_id }) }, "one sweep"), " is shown. "]
    : [filtered ? `The log is filtered${since}. ` : `Every redaction, ban and refusal ${reach}, newest first.`];

  return h("div", { class: "flow" },
    h("div", {}, h("h1", {}, "Audit log"), h("p", { class: "quiet" }, ...scope, filtered && everything())),
    h("details", { class: "card", open: Object.keys(filter).some((name) => name !== "sweep_id") }, h("summary", {}, "Filter"), filterForm(filter)),
    pagedList(async (cursor) => {
      const { entries, next } = await listAudit({ ...filter, ...cursor }, signal);
      return { rows: entries.map(row), next };
    }, none),
  );
}

/** @param {Record<string, string | undefined>} filter */
function filterForm(filter) {
  const link = filter.event_id && `https://matrix.to/#/${[filter.room_id ?? "", filter.event_id].map(encodeURIComponent).join("/")}`;
  const place = exactInput({ name: "place", value: link ?? filter.room_id, placeholder: "#room:example.org" });
  const sender = exactInput({ name: "sender", value: filter.sender, placeholder: "@name:example.org" });
  const requester = exactInput({ name: "requester", value: filter.requester, placeholder: "@name:example.org" });
  const outcome = h("select", { name: "outcome" },
    h("option", { value: "" }, "Any"),
    ...Object.entries(outcomes).map(([value, { label }]) => h("option", { value, selected: value === filter.outcome }, label)),
  );

  async function apply() {
    const { room, event, user } = place.value.trim() ? parseTarget(place.value) : {};
    if (user) throw new Error("A user ID goes under “Sent by” or “Asked by”.");
    navigate(href("audit", {
      room_id: room && await resolveRoom(room),
      event_id: event,
      sender: userIn(sender),
      requester: userIn(requester),
      outcome: outcome.value,
      sweep_id: filter.sweep_id,
      since: filter.since,
    }));
  }

  return actionForm(apply,
    h("div", { class: "pair" }, field("Room or message link", place), field("Sent by", sender), field("Asked by", requester), field("Outcome", outcome)),
    h("div", { class: "buttons" }, h("button", { class: "primary" }, "Apply")),
  );
}

/** @param {HTMLInputElement} input */
function userIn(input) {
  if (!input.value.trim()) return undefined;
  const { user } = parseTarget(input.value);
  if (!user) throw new Error("“Sent by” and “Asked by” take a user ID, such as @name:example.org.");
  return user;
}

/**
 * @param {import("../api/redactd.js").AuditEntry} entry
 * @returns {[string, string]} What the entry is about, and the word that leads to its sender.
 */
function subject({ outcome, code, event_id: eventId }) {
  if (outcome === "banned" || code === "ban_refused") return ["A ban", " of "];
  if (outcome === "invite_withdrawn" || code === "invite_stays") return ["An invite", " from "];
  return eventId ? ["An event", " from "] : ["A request", " about "];
}

/** @param {import("../api/redactd.js").AuditEntry} entry */
function row(entry) {
  const { label, tone } = outcomes[entry.outcome] ?? { label: entry.outcome, tone: "plain" };
  const [what, link] = subject(entry);
  const invited = entry.outcome === "invite_withdrawn" && entry.detail;
  const why = !invited && (entry.detail ? sentence(entry.detail) : entry.code && refusalMeaning(entry.code));
  const through = entry.sweep_id ? h("a", { href: href("sweep", { id: entry.sweep_id }) }, "a sweep") : entryName(entry.entry);
  return h("li", { class: "row" },
    h("span", { class: "grow" },
      h("span", {},
        what, entry.sender && link, entry.sender && identifier(entry.sender), invited && " to ", invited && identifier(invited),
        entry.room_id && " in ", entry.room_id && roomMention(entry.room_id),
      ),
      why && h("small", { class: "problem" }, foreignText(why)),
      h("small", {},
        `${moment(entry.at)} · asked by `, identifier(entry.requester), " through ", through,
        ...(entry.actor && entry.actor !== entry.requester ? [" · sent as ", identifier(entry.actor)] : []),
      ),
      entry.reason && h("small", {}, "Reason: ", foreignText(entry.reason)),
      entry.event_id && h("small", {}, identifier(entry.event_id)),
    ),
    badge(tone, label),
  );
}
