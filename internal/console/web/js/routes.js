// Addresses within the console. They live in the fragment, so IDs stay out of proxies' logs.

/**
 * @typedef {object} Visit What a view is given.
 * @property {URLSearchParams} params
 * @property {import("./api/redactd.js").Me} me
 * @property {AbortSignal} signal Aborted when the moderator leaves the view.
 */

/** @type {Node[]} */
let carried = [];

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

/**
 * @param {string} address
 * @param {Node[]} [notices] Shown once, above the view.
 */
export function navigate(address, notices = []) {
  carried = notices;
  location.hash = address;
}

export function takeNotices() {
  return carried.splice(0);
}
