import { href } from "../routes.js";
import { h } from "../ui/dom.js";
import { identifier } from "../ui/names.js";
import { badge } from "../ui/states.js";

const sections = [
  { label: "Clean up", views: ["", "clean", "raid"] },
  { label: "Sweeps", views: ["sweeps", "sweep"] },
  { label: "Audit log", views: ["audit"] },
];

export function brand() {
  return h("span", { class: "brand" }, h("img", { src: "icon.svg", alt: "", width: 26, height: 26 }), "redactd");
}

/** @param {string} view */
export function navigation(view) {
  return h("nav", { "aria-label": "Sections" }, ...sections.map(({ label, views }) => (
    h("a", { href: href(views[0]), "aria-current": views.includes(view) && "page" }, label)
  )));
}

/**
 * @param {import("../api/redactd.js").Me | undefined} me
 * @param {() => void} onSignOut
 */
export function account(me, onSignOut) {
  return h("div", { class: "account" },
    me && identifier(me.user_id),
    me?.operator && badge("plain", "operator"),
    h("button", { type: "button", click: () => onSignOut() }, "Sign out"),
  );
}
