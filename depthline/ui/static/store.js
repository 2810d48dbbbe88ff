// What ClickHouse holds, and whether it is still growing.

import { ask } from "./api.js";
import { least } from "./decimal.js";
import { MINUTE, SECOND, parseTime } from "./time.js";

const TIMEOUT_MS = 10_000;
/** A book with no message for this long is down. The server fills in the number. */
const PRESUMED_DOWN = BigInt("{{presumed_down_seconds}}") * SECOND;
/** Data older than this counts as stopped from the start, until it is seen to grow. */
const MAX_PRESUMED_LAG = 5n * MINUTE;

let watched = null;

/** The first and latest times stored, the books, and what is known of the one on view. */
export async function readStore({ feed, symbol, end, at }) {
  const rows = async (name, parameters) =>
    (await ask(name, parameters, AbortSignal.timeout(TIMEOUT_MS))).rows;
  const [[clock], books] = await Promise.all([rows("clock", {}), rows("books", {})]);
  const [now, first, newest] = [clock.now, clock.first, clock.latest].map(parseTime);
  const latest = newest && least(newest, now);
  const [book] =
    symbol && latest ? await rows("book", { feed, symbol, ts: least(at ?? end ?? latest, now) }) : [];
  const state = latest && freshness(now, latest);
  return {
    now,
    first,
    latest,
    state,
    isIdle: state === "late" || state === "stopped",
    books,
    book: book && {
      first: parseTime(book.first),
      lastLive: parseTime(book.last_live),
      hasOrders: book.has_orders === "1",
      isMerged: book.is_merged === "1",
      isImported: book.is_imported === "1",
      tradesFeed: book.trades_feed || feed,
    },
  };
}

/**
 * `current`, or for old data `lagging` while it grows and `stopped` once it does not.
 * Only time tells those two apart, so until then it is `late`.
 */
function freshness(now, latest) {
  if (!watched || latest > watched.latest) watched = { latest, since: now, hasGrown: Boolean(watched) };
  if (now - latest < PRESUMED_DOWN) {
    watched.hasGrown = false;
    return "current";
  }
  if (now - watched.since >= PRESUMED_DOWN) return "stopped";
  if (watched.hasGrown) return "lagging";
  return now - latest < MAX_PRESUMED_LAG ? "late" : "stopped";
}
