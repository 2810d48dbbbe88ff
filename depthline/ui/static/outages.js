// Shows the times when a book was not live.

import { badge, el, message, table } from "./dom.js";
import { MS, clock, day, duration } from "./time.js";
import { address } from "./view.js";

const MAX_LISTED = 200;

export const outageAt = (outages, time) => outages.find(({ start, end }) => start <= time && time < end);

export const shortCause = (outage) => outage.reason.split(":")[0];

const from = ({ began, start }) =>
  `${began ? "" : "before "}${day(began ?? start)} ${clock(began ?? start, 3)}`;

function lengthOf({ began, start, ended, isUnfinished }) {
  const [length, isCut] = [ended - (began ?? start), !began || isUnfinished];
  return isCut && length < MS ? "–" : `${isCut ? "≥ " : ""}${duration(length)}`;
}

export const extentOf = (outage) => `from ${from(outage)} for ${lengthOf(outage)}`;

export const describe = (outage) => `${outage.status} ${extentOf(outage)}: ${outage.reason}`;

/** The address of an outage's first moment. */
export const addressOf = ({ feed, symbol, began, start }, view, { span, ts }) =>
  address({ ...view, feed, symbol, filter: null, level: null, span, end: ts, at: began ?? start });

/** Newest first. Each links to its first moment, and the one that holds the chosen moment is marked. */
export function outageTable(outages, view, period) {
  if (!outages.length) return message("No outages in this period");
  const showsBook = !view.symbol;
  const chosen = view.at && outageAt(outages, view.at);
  const row = (outage) =>
    el(
      "tr",
      { "aria-selected": outage === chosen && "true" },
      el("td.time", el("a", { href: addressOf(outage, view, period) }, from(outage))),
      el("td.number", lengthOf(outage)),
      showsBook && [el("td.symbol", outage.symbol), el("td.feed.muted", outage.feed)],
      el("td", badge(outage.status)),
      el("td.rest", { title: outage.reason }, outage.reason),
    );
  const newest = outages.toSorted((a, b) => Number(b.start - a.start)).slice(0, MAX_LISTED);
  return table(
    ["From", "#Length", showsBook && "Book", showsBook && "Feed", "Status", "Cause"],
    newest.map(row),
  );
}

export const outageCount = ({ length }) =>
  length > MAX_LISTED ? `newest ${MAX_LISTED} of ${length}` : String(length);
