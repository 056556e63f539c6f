// Past and running sweeps.

import { listSweeps } from "../api/redactd.js";
import { href } from "../routes.js";
import { fill, h } from "../ui/dom.js";
import { radioGroup } from "../ui/forms.js";
import { foreignText, identifier } from "../ui/names.js";
import { notesOf, noteText } from "../ui/notes.js";
import { pagedList } from "../ui/pages.js";
import { empty } from "../ui/states.js";
import { banTally, selection, stateBadge, tally } from "../ui/summary.js";
import { count, moment } from "../words.js";

const states = [
  { value: "", label: "All" },
  { value: "running", label: "Running" },
  { value: "done", label: "Done" },
  { value: "failed", label: "Failed" },
  { value: "cancelled", label: "Cancelled" },
];

/** @param {import("../routes.js").Visit} visit */
export function sweepsView({ signal }) {
  const filter = radioGroup("State", "state", states, { look: "chips" });
  const results = h("div");

  function load() {
    const state = filter.value();
    const none = state
      ? empty(`No ${state} sweeps`, "Choose “All” to see the others.")
      : empty("No sweeps yet", "Yours appear here, with any others in the rooms that you moderate. ", h("a", { href: href("") }, "Start a clean-up."));
    fill(results, pagedList(async (cursor) => {
      const { sweeps, next } = await listSweeps({ ...cursor, ...(state ? { state } : {}) }, signal);
      return { rows: sweeps.map(row), next };
    }, none));
  }

  filter.element.addEventListener("change", load);
  load();
  return h("div", { class: "flow" }, h("div", { class: "heading" }, h("h1", {}, "Sweeps"), filter.element), results);
}

/** @param {import("../api/redactd.js").Sweep} sweep */
function row(sweep) {
  const troubles = notesOf(sweep, "waiting", "left");
  const first = troubles.find((note) => !note.room_id) ?? troubles.at(0);
  const otherRooms = new Set(troubles.map((note) => note.room_id).filter((room) => room && room !== first?.room_id)).size;
  return h("li", {}, h("a", { class: "row", href: href("sweep", { id: sweep.id }) },
    h("span", { class: "grow" },
      selection(sweep),
      h("small", {}, [tally(sweep), banTally(sweep), moment(sweep.created_at), "by "].filter(Boolean).join(" · "), identifier(sweep.requester)),
      sweep.reason && h("small", {}, "Reason: ", foreignText(sweep.reason)),
      first && h("small", { class: "problem" }, noteText(first), otherRooms > 0 && ` See ${count(otherRooms, first.room_id ? "more room" : "room")} too.`),
    ),
    stateBadge(sweep),
  ));
}
