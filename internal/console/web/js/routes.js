// Addresses within the console. They live in the fragment, so IDs stay out of proxies' logs.

/**
 * @typedef {object} Visit What a view is given.
 * @property {URLSearchParams} params
 * @property {import("./api/redactd.js").Me} me
 * @property {AbortSignal} signal Aborted when the moderator leaves the view.
 */

/**
 * @param {string} view
 * @param {Record<string, string | undefined>} [params]
 */
export function href(view, params = {}) {
  const query = new URLSearchParams();
  for (const [name, value] of Object.entries(params)) {
    if (value) query.set(name, value);
  }
  return `#/${view}?${query}`.replace(/\?$/, "");
}

export function currentRoute() {
  const [view, ...query] = location.hash.replace(/^#\/?/, "").split("?");
  return { view, params: new URLSearchParams(query.join("?")) };
}

/** @param {string} address */
export function navigate(address) {
  location.hash = address;
}
