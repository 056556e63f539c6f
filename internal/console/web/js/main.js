// Starts the console, and shows the view that the address and the session call for.

import { getMe } from "./api/redactd.js";
import { finishSingleSignOn, signOut } from "./auth.js";
import { forgetNames } from "./directory.js";
import { currentRoute } from "./routes.js";
import { currentSession, sessionEvents } from "./session.js";
import { fill, h } from "./ui/dom.js";
import { failure, loading, notice } from "./ui/states.js";
import { auditView } from "./views/audit.js";
import { cleanView } from "./views/clean.js";
import { account, brand, navigation } from "./views/header.js";
import { homeView } from "./views/home.js";
import { watchPushes } from "./views/pushes.js";
import { raidView } from "./views/raid.js";
import { signInView } from "./views/signin.js";
import { sweepView } from "./views/sweep.js";
import { sweepsView } from "./views/sweeps.js";

/** @type {Map<string, (visit: import("./routes.js").Visit) => HTMLElement>} */
const views = new Map(Object.entries({ clean: cleanView, raid: raidView, sweep: sweepView, sweeps: sweepsView, audit: auditView }));

const header = /** @type {HTMLElement} */ (document.querySelector("header"));
const banner = /** @type {HTMLElement} */ (document.querySelector("aside"));
const main = /** @type {HTMLElement} */ (document.querySelector("main"));

/** @type {import("./api/redactd.js").Me | undefined} */
let me;
let visit = new AbortController();
let signedIn = new AbortController();

/** @param {Node[]} [notices] */
async function render(notices = []) {
  visit.abort();
  visit = new AbortController();
  const { signal } = visit;

  if (!currentSession()) {
    me = undefined;
    signedIn.abort();
    forgetNames();
    fill(header, brand());
    present(notices, signInView(signal, () => render()));
    return;
  }

  if (!me) {
    fill(header, brand(), account(undefined, leave));
    fill(main, loading("Signing in…"));
    try {
      me = await getMe(signal);
    } catch (error) {
      if (!signal.aborted) fill(main, failure(error, () => render()));
      return;
    }
    signedIn = new AbortController();
    watchPushes(banner, signedIn.signal);
  }
  const { view, params } = currentRoute();
  fill(header, brand(), navigation(view), account(me, leave));
  present(notices, (views.get(view) ?? homeView)({ params, me, signal }));
}

/**
 * Moves the focus too, so that keyboards and screen readers follow the change of view.
 * @param {Node[]} notices
 * @param {HTMLElement} view
 */
function present(notices, view) {
  fill(main, ...notices, view);
  const title = view.querySelector("h1");
  title?.setAttribute("tabindex", "-1");
  document.title = `${title?.textContent} · redactd`;
  scrollTo(0, 0);
  // On a phone, focusing a field would raise the keyboard over the rest of the view.
  const field = matchMedia("(pointer: coarse)").matches ? null : view.querySelector("[data-focus]");
  (field instanceof HTMLElement ? field : title)?.focus({ preventScroll: true });
}

async function leave() {
  visit.abort();
  signedIn.abort();
  fill(header, brand());
  fill(main, loading("Signing out…"));
  history.replaceState(null, "", location.pathname);
  await render(await signOut().then(() => [], (error) => [failure(error)]));
}

addEventListener("hashchange", () => render());
sessionEvents.addEventListener("expired", () => render([notice("warn", h("p", {}, "Your session has ended. Sign in again to carry on."))]));
await render(await finishSingleSignOn().then(() => [], (error) => [failure(error)]));
