import { resolveRoom } from "../api/matrix.js";
import { parseTarget } from "../links.js";
import { href, navigate } from "../routes.js";
import { h } from "../ui/dom.js";
import { actionForm, exactInput, field } from "../ui/forms.js";
import { activityPanel } from "./activity.js";

/** @param {import("../routes.js").Visit} visit */
export function homeView({ signal }) {
  const input = exactInput({ name: "target", required: true, "data-focus": true, enterkeyhint: "go", placeholder: "https://matrix.to/#/… or @spammer:example.org" });

  async function preview() {
    const target = parseTarget(input.value);
    const room = target.room && await resolveRoom(target.room);
    if (!signal.aborted) navigate(href(target.user || target.event ? "clean" : "raid", { ...target, room }));
  }

  return h("div", { class: "flow" },
    h("section", { class: "card flow" },
      h("h1", {}, "Clean up"),
      actionForm(preview,
        h("div", { class: "inline" }, field("Message link, user ID or room", input), h("button", { class: "primary" }, "Preview")),
        h("p", { class: "quiet" }, "For a raid, paste the room. Nothing is removed until you have seen the preview and confirmed."),
      ),
    ),
    activityPanel(signal),
  );
}
