import { h } from "./dom.js";
import { choice, field } from "./forms.js";

/**
 * The fields of a sweep that do not change what it selects.
 * @param {import("../api/redactd.js").Me} me
 */
export function extraFields(me) {
  const reason = h("input", { type: "text", name: "reason", maxlength: 500, autocomplete: "off", placeholder: "Spam" });
  const quarantine = h("input", { type: "checkbox", name: "quarantine" });
  return {
    element: h("div", { class: "flow" },
      field("Reason (optional)", reason, "Everyone in the room can read it."),
      me.quarantine && choice(quarantine, "Also quarantine their media", "The server stops serving the files that these events carry, and every copy of them, whoever sent it."),
    ),
    values: () => ({ reason: reason.value.trim() || undefined, quarantine_media: quarantine.checked || undefined }),
  };
}
