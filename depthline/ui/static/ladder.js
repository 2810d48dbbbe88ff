// The book's best levels at one moment.

import { aligned, exact, fromUnits, gcd, spread, toUnits } from "./decimal.js";
import { badge, el, message, percent, plural, table, update } from "./dom.js";
import { loadOutages } from "./extent.js";
import { extentOf } from "./outages.js";
import { Panel } from "./panel.js";
import { exactTime, iso, parseTime } from "./time.js";
import { address, choice } from "./view.js";

const LEVELS = 100;

export class Ladder extends Panel {
  #summary = el("footer");
  #group = null;
  #isInOpenOutage = false;

  constructor() {
    super("ladder", "Ladder");
    this.body.after(this.#summary);
    new ResizeObserver(() => (this.body.scrollTop += this.#drift())).observe(this.body);
  }

  draw(view, book, frame) {
    const { feed, symbol, group } = view;
    const { at, isNow, isOver, horizon } = frame;
    if (!isNow) this.#withdrawLiveBadge();
    this.load([view, at, isNow, isOver, this.#isInOpenOutage && horizon], async (ask) => {
      const levels = await ask("ladder", {
        feed,
        symbol,
        ts: at,
        step: group ?? fromUnits(1n),
        levels: LEVELS,
      });
      const outage = levels.length ? null : await outageOfEmptyBook(ask, view, frame);
      this.#isInOpenOutage = Boolean(outage?.isOpen);
      const [bids, asks] = ["bid", "ask"].map((side) => levels.filter((level) => level.side === side));
      this.element.classList.toggle("over", isOver);
      update(
        this.caption,
        el("time", { title: iso(at) }, exactTime(at)),
        badge(outage?.status ?? (isOver ? "last live" : isNow ? "live" : "was live")),
      );
      // The spread stays where the reader has put it, however many levels come and go above it.
      const drift = group === this.#group ? this.#drift() : 0;
      update(this.body, levels.length ? ladder(bids, asks, view, book) : noLevels(outage, view));
      update(this.#summary, levels.length > 0 && summary(bids, asks, view));
      this.body.scrollTop += Math.trunc(this.#drift() - drift);
      this.#group = group;
    });
  }

  /** It must not wait for a query, which may be what has failed. */
  #withdrawLiveBadge() {
    this.caption.querySelector("[data-status=live]")?.replaceWith(badge("was live"));
  }

  /** How far the spread is below the middle of the panel, in pixels. */
  #drift() {
    const { scrollTop, clientHeight } = this.body;
    const middle = this.body.querySelector(".spread");
    return middle ? middle.offsetTop - scrollTop - clientHeight / 2 : 0;
  }
}

/** The outage of a book that has no levels, or nothing if it was live and truly empty. */
async function outageOfEmptyBook(ask, view, frame) {
  const { feed, symbol } = view;
  const { at } = frame;
  const [[published], [outage]] = await Promise.all([
    ask("status", { feed, symbol, ts: at }),
    loadOutages(ask, view, { ...frame, start: at, end: at + 1n }),
  ]);
  if (!published) return { status: "down", reason: "Nothing had been stored yet." };
  if (!outage) return null;
  const [before] = await ask("book", { feed, symbol, ts: (outage.began ?? at) - 1n });
  // An outage is listed with its first cause, but the moment may have a later one.
  return { ...outage, ...(published.status !== "live" && published), lastLive: parseTime(before.last_live) };
}

function noLevels(outage, view) {
  if (!outage) return message("The book was empty");
  return message(
    "No book at this moment",
    outage.reason,
    outage.began && `Not live ${extentOf(outage)}`,
    outage.lastLive && choice("Show it when it was last live", { ...view, end: null, at: outage.lastLive }),
  );
}

function ladder(bids, asks, view, { hasOrders }) {
  const levels = [...bids, ...asks];
  const price = aligned(levels.map(({ level }) => level));
  const size = aligned(levels.map(({ resting }) => resting));
  const countsOrders = levels.some(({ order_count }) => order_count !== null);
  // A few very large levels would flatten every other bar.
  const sizes = levels.map(({ resting }) => Number(resting)).sort((a, b) => a - b);
  const fullBar = sizes[Math.ceil((sizes.length - 1) * 0.9)];

  const row = ({ side, level, resting, total, order_count }) => {
    const isOpen = view.level !== null && toUnits(view.level) === toUnits(level);
    const opens = hasOrders && !view.group && address({ ...view, level: isOpen ? null : level });
    return el(
      `tr.${side}s`,
      { "aria-selected": isOpen && "true" },
      el(`td.number.${side}`, opens ? el("a", { href: opens }, price(level)) : price(level)),
      el("td.number.bar", { style: `--share: ${percent(Math.min(1, resting / fullBar))}` }, size(resting)),
      el("td.number.muted", size(total)),
      countsOrders && el("td.number.muted", exact(order_count)),
    );
  };
  const width = bids.length && asks.length && spread(bids[0].best, asks[0].best);
  const middle = width
    ? `spread ${exact(width.size)} · ${width.bps} bps`
    : `no ${bids.length ? "asks" : "bids"}`;
  return table(
    ["#Price", "#Size", "#Total", countsOrders && "#Orders"],
    asks.toReversed().map(row),
    el("tr.spread", el("td", { colspan: 4 }, middle)),
    bids.map(row),
  );
}

function summary(bids, asks, view) {
  const { best, feed_depth } = bids[0] ?? asks[0];
  const count = (side, noun) => plural(side[0]?.side_levels ?? 0, noun);
  const tick = [...bids, ...asks].map((level) => toUnits(level.best)).reduce(gcd);
  // Round steps of up to about 0.01%, 0.1% and 1% of the price, if they merge any levels.
  const digits = toUnits(best).toString().length;
  const steps = [4, 3, 2]
    .filter((n) => n < digits)
    .map((n) => 10n ** BigInt(digits - n))
    .filter((step) => step > tick || fromUnits(step) === view.group)
    .map(fromUnits);
  const depth = feed_depth ? ` (feed's top ${feed_depth})` : "";
  const grouping = (group) =>
    choice(group ? exact(group) : "Off", { ...view, group, level: null }, { chosen: group === view.group });
  return [
    el("span", `${count(bids, "bid")}, ${count(asks, "ask")}${depth}`),
    el(
      "nav.choices",
      { "aria-label": "Group prices", title: "Group prices" },
      (steps.length > 0 || view.group) && [null, ...steps].map(grouping),
    ),
  ];
}
