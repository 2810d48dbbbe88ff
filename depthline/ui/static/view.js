// What is on show. It lives in the address and nowhere else, so every view is a link.

import { toSearchParams } from "./api.js";
import { isDecimal } from "./decimal.js";
import { el } from "./dom.js";
import { HOUR, MINUTE, SECOND, parseTime } from "./time.js";

export const SPANS = new Map([
  ["3s", 3n * SECOND],
  ["15s", 15n * SECOND],
  ["1m", MINUTE],
  ["5m", 5n * MINUTE],
  ["15m", 15n * MINUTE],
  ["1h", HOUR],
  ["6h", 6n * HOUR],
  ["24h", 24n * HOUR],
]);
export const ZOOM = { widest: -12, closest: 3 };

const decimal = (text) => (isDecimal(text) ? text : null);
const PARSERS = {
  feed: String,
  symbol: String,
  filter: String,
  span: (text) => (SPANS.has(text) ? text : null),
  end: parseTime,
  at: parseTime,
  zoom: (text) => (/^-?\d+$/.test(text) ? Math.min(ZOOM.closest, Math.max(ZOOM.widest, Number(text))) : null),
  price: decimal,
  group: (text) => (/[1-9]/.test(text) ? decimal(text) : null),
  level: decimal,
  wallet: String,
};

/** Each field is null where the address leaves it out, or gives something that cannot be read. */
function readView(search) {
  const given = new URLSearchParams(search);
  const view = Object.fromEntries(
    Object.entries(PARSERS).map(([name, read]) => [name, given.get(name) ? read(given.get(name)) : null]),
  );
  return view.feed && view.symbol ? view : { ...view, feed: null, symbol: null, at: null };
}

export const currentView = () => readView(location.search);

/** The names and values in the address that are ignored because they cannot be read. */
export const unreadableFields = () =>
  [...new URLSearchParams(location.search)].filter(
    ([name, text]) => text && Object.hasOwn(PARSERS, name) && PARSERS[name](text) === null,
  );

export const bookKey = ({ feed, symbol }) => JSON.stringify(feed && symbol ? { feed, symbol } : {});

export function address(view) {
  const fields = Object.entries(view).filter(([, value]) => value);
  return `?${toSearchParams(Object.fromEntries(fields))}`.replaceAll("%3A", ":");
}

/**
 * Where a link leads now. It may have been drawn for an earlier view, so only what it changes in that view is
 * applied to the current one. A link to another book, or one that changes nothing, is followed as it stands.
 */
export function destination(link) {
  const href = link.getAttribute("href");
  const [drawn, wanted] = [link.closest("[data-view]")?.dataset.view ?? href, href].map(readView);
  const changes = Object.entries(wanted).filter(([name, value]) => value !== drawn[name]);
  const isSameBook = bookKey(wanted) === bookKey(drawn);
  return isSameBook && changes.length ? { ...currentView(), ...Object.fromEntries(changes) } : href;
}

export const isFollowing = (view) => !view.end && !view.at;

/** The same time, in another book or (with none) in the overview. */
export const withBook = ({ span, end, at }, { feed, symbol }) =>
  feed ? { feed, symbol, span, end, at } : { span, end: at ?? end };

/** Shows a view, or an address. `replace` is for small steps, which Back should skip. */
export function go(view, { replace = false } = {}) {
  const href = typeof view === "string" ? view : address(view);
  const isSame = address(readView(href)) === address(currentView());
  history[replace || isSame ? "replaceState" : "pushState"](null, "", href);
  dispatchEvent(new PopStateEvent("popstate"));
}

export const choice = (label, view, { chosen = false, title = null } = {}) =>
  el("a", { href: address(view), "aria-current": chosen && "true", title }, label);

/** The view's span. By default, the shortest that holds most of the data, up to `longest`. */
export function spanOf(view, stored, longest) {
  const fits = ([name, length]) => name === longest || 2n * length >= stored;
  return view.span ?? [...SPANS].find(fits)[0];
}
