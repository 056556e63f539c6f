import { delegatesSignIn, getLoginFlows } from "../api/matrix.js";
import { beginSingleSignOn, signInWithPassword, signInWithToken } from "../auth.js";
import { fill, h } from "../ui/dom.js";
import { actionForm, exactInput, field } from "../ui/forms.js";
import { failure, loading, notice } from "../ui/states.js";

/**
 * Offers the ways to sign in that the homeserver has. A pasted token works with any.
 * @param {AbortSignal} signal
 * @param {() => void} onSignedIn
 */
export function signInView(signal, onSignedIn) {
  const ways = h("div", { class: "flow" });
  const byToken = h("details", {}, h("summary", {}, "Use an access token"), tokenForm(onSignedIn));

  async function offer() {
    fill(ways, loading("Asking the homeserver how you sign in…"));
    try {
      const flows = await getLoginFlows(signal);
      const password = flows.some((flow) => flow.type === "m.login.password");
      const sso = flows.find((flow) => flow.type === "m.login.sso");
      if (!password && !sso) {
        byToken.open = true;
        fill(ways, tokenOnly(flows.length === 0 && await delegatesSignIn(signal)));
        return;
      }
      fill(ways, password && passwordForm(onSignedIn), ...(sso ? singleSignOnButtons(sso) : []));
      if (!byToken.contains(document.activeElement)) ways.querySelector("input")?.focus();
    } catch (error) {
      fill(ways, failure(error, offer));
    }
  }

  void offer();
  return h("section", { class: "card flow narrow" },
    h("h1", {}, "Sign in"),
    h("p", { class: "quiet" }, "Use the Matrix account that you moderate with. It stays signed in only in this tab."),
    ways,
    byToken,
  );
}

/** @param {boolean} delegated */
function tokenOnly(delegated) {
  if (!delegated) {
    return notice("info", h("p", {},
      "The homeserver offers no password or single sign-on at this address. Use an access token, or ask the server's admin to run “redactd doctor”."));
  }
  return notice("info", h("div", { class: "flow" },
    h("p", {}, "This homeserver signs people in with Matrix Authentication Service, but this address does not lead there."),
    h("p", {}, "Open ", h("code", {}, "/_redactd/"), " at the address that your Matrix client uses. If you are there already, ask the server's admin to run “redactd doctor”."),
    h("p", {}, "Or use an access token. One copied from your client may last only five minutes. The admin can make one that lasts:"),
    h("p", {}, h("code", {}, "mas-cli manage issue-compatibility-token USERNAME")),
  ));
}

/** @param {() => void} onSignedIn */
function passwordForm(onSignedIn) {
  const user = exactInput({ name: "username", autocomplete: "username", required: true, placeholder: "@you:example.org" });
  const password = h("input", { type: "password", name: "password", autocomplete: "current-password", required: true });
  return actionForm(
    () => signInWithPassword(user.value, password.value).then(onSignedIn),
    field("User name", user),
    field("Password", password),
    h("button", { class: "primary" }, "Sign in"),
  );
}

/** @param {import("../api/matrix.js").LoginFlow} flow */
function singleSignOnButtons({ identity_providers: providers }) {
  return (providers?.length ? providers : [{ id: undefined, name: "single sign-on" }])
    .map(({ id, name }) => h("button", { type: "button", click: () => beginSingleSignOn(id) }, `Continue with ${name}`));
}

/** @param {() => void} onSignedIn */
function tokenForm(onSignedIn) {
  const token = h("input", { type: "password", name: "token", autocomplete: "off", required: true });
  return actionForm(
    () => signInWithToken(token.value).then(onSignedIn),
    field("Access token", token, "Signing out here leaves this token working in the client it came from."),
    h("button", {}, "Use this token"),
  );
}
