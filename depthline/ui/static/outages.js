// Times when a book was not live.

import { badge, el, message, table } from "./dom.js";
import { MS, clock, day, duration, parseTime } from "./time.js";
import { address } from "./view.js";

const MAX_LISTED = 200;

export const readOutages = (rows) =>
  rows.map((row) => ({ ...row, start: parseTime(row.ts_start), end: parseTime(row.ts_end) }));

export const outageAt = (outages, time) => outages.find(({ start, end }) => start <= time && time < end);

export const shortCause = (outage) => outage.reason.split(":")[0];

export const describe = (outage) =>
  `${outage.status} from ${clock(outage.start, 3)} for ${duration(outage.end - outage.start)}: ${outage.reason}`;

/** Newest first. Each links to its first moment. */
export function outageTable(outages, view, period) {
  if (!outages.length) return message("No outages in this period");
  const showsBook = !view.symbol;
  const row = (outage) => {
    const { feed, symbol, start, end, status, reason } = outage;
    const there = {
      ...view,
      feed,
      symbol,
      filter: null,
      level: null,
      span: period.span,
      end: period.ts,
      at: start,
    };
    const isCut = start <= period.start || end >= period.end;
    const length = isCut && end - start < MS ? "–" : `${isCut ? "≥ " : ""}${duration(end - start)}`;
    return el(
      "tr",
      el("td.time", el("a", { href: address(there), title: day(start) }, clock(start, 3))),
      el("td.number", length),
      showsBook && [el("td.symbol", symbol), el("td.muted", feed)],
      el("td", badge(status)),
      el("td.rest", { title: reason }, reason),
    );
  };
  const newest = outages.toSorted((a, b) => Number(b.start - a.start)).slice(0, MAX_LISTED);
  return table(
    ["From", "#Length", showsBook && "Book", showsBook && "Feed", "Status", "Cause"],
    newest.map(row),
  );
}

export const outageCount = ({ length }) =>
  length > MAX_LISTED ? `newest ${MAX_LISTED} of ${length}` : String(length);
