// Loads outages, and finds the true start and end of those that reach beyond the period on show.

import { least, most } from "./decimal.js";
import { HOUR, MINUTE, parseTime } from "./time.js";
import { bookKey } from "./view.js";

/** A live book publishes a snapshot every hour, so an outage begins within this of the last one. */
const SNAPSHOT_INTERVAL = HOUR + MINUTE;
/** Each search is two queries. The rest wait for a later refresh. */
const MAX_SEARCHES = 5;

/** For each book, the last outage whose start had to be searched for: `{ began, until }`. */
const searched = new Map();

/**
 * `start` and `end` lie within the period. `began` is the true start, or null if that is before the period.
 * It lasted until `ended`, or longer if `isUnfinished`.
 */
export const readOutages = (rows, period) =>
  rows.map((row) => {
    const [start, end] = [row.ts_start, row.ts_end].map(parseTime);
    const began = start > period.start ? start : null;
    return { ...row, start, end, began, ended: end, isUnfinished: end >= period.end };
  });

const query = async (ask, { feed, symbol }, start, end) =>
  readOutages(await ask("outages", { feed, symbol, start, end }), { start, end });

/** One book's outages in a period, whole. `horizon` is the time until which an open outage is known to last. */
export async function loadOutages(ask, book, { start, end, latest, horizon }) {
  const outages = await withStarts(ask, await query(ask, book, start, end));
  const last = outages.at(-1);
  if (!last?.isUnfinished) return outages;
  const reach = least(latest + 1n, end + HOUR);
  const [rest] = reach > end ? await query(ask, book, end - 1n, reach) : [];
  const { ended, isUnfinished } = rest ?? last;
  const isOpen = isUnfinished && ended > latest;
  return outages.with(-1, { ...last, ended: isOpen ? most(ended, horizon) : ended, isUnfinished, isOpen });
}

export async function withStarts(ask, outages) {
  let searches = 0;
  const complete = async (outage) => {
    if (outage.began) return outage;
    const known = searched.get(bookKey(outage));
    const isKnown = known && known.began <= outage.start && outage.start < known.until;
    if (!isKnown && ++searches > MAX_SEARCHES) return outage;
    const began = isKnown ? known.began : await findStart(ask, outage, outage.start);
    if (began) searched.set(bookKey(outage), { began, until: outage.end });
    return { ...outage, began };
  };
  return Promise.all(outages.map(complete));
}

/** The start of the outage that holds `time`, or null if there is none. */
async function findStart(ask, { feed, symbol }, time) {
  const [row] = await ask("last_snapshot", { feed, symbol, ts: time });
  const snapshot = parseTime(row.snapshot);
  if (!snapshot) return parseTime(row.first);
  const end = least(time + 1n, snapshot + SNAPSHOT_INTERVAL);
  const outage = (await query(ask, { feed, symbol }, snapshot, end)).at(-1);
  if (!outage) return null; // its missing rows have just arrived
  // A snapshot with missing parts did not make the book live.
  return outage.began ?? findStart(ask, outage, snapshot);
}
