// The book's best levels at one moment.

import { aligned, exact, fromUnits, spread, toUnits } from "./decimal.js";
import { badge, el, message, percent, table, update } from "./dom.js";
import { Panel } from "./panel.js";
import { clock, day, iso } from "./time.js";
import { address, choice, isFollowing } from "./view.js";

const LEVELS = 100;

export class Ladder extends Panel {
  #summary = el("footer");
  #group = null;

  constructor() {
    super("ladder", "Ladder");
    this.body.after(this.#summary);
    new ResizeObserver(() => (this.body.scrollTop += this.#drift())).observe(this.body);
  }

  draw(view, book, { at, isOver }) {
    const { feed, symbol, group } = view;
    this.load([view, at, isOver], async (ask) => {
      const levels = await ask("ladder", {
        feed,
        symbol,
        ts: at,
        step: group ?? fromUnits(1n),
        levels: LEVELS,
      });
      const outage = levels.length ? null : await outageOfEmptyBook(ask, view, at);
      const [bids, asks] = ["bid", "ask"].map((side) => levels.filter((level) => level.side === side));
      this.element.classList.toggle("over", isOver);
      update(
        this.caption,
        el("time", { title: iso(at) }, `${day(at)} ${clock(at, 3)}`),
        badge(outage?.status ?? (isOver ? "last live" : isFollowing(view) ? "live" : "was live")),
      );
      // The spread stays where the reader has put it, however many levels come and go above it.
      const drift = group === this.#group ? this.#drift() : 0;
      update(this.body, levels.length ? ladder(bids, asks, view, book) : nothing(outage, view, book, at));
      update(this.#summary, levels.length > 0 && summary(bids, asks, view));
      this.body.scrollTop += Math.trunc(this.#drift() - drift);
      this.#group = group;
    });
  }

  /** How far the spread is below the middle of the panel, in pixels. */
  #drift() {
    const { scrollTop, clientHeight } = this.body;
    const middle = this.body.querySelector(".spread");
    return middle ? middle.offsetTop - scrollTop - clientHeight / 2 : 0;
  }
}

/** The status and reason of a book that has no levels, or nothing if it was live and truly empty. */
async function outageOfEmptyBook(ask, { feed, symbol }, at) {
  const [said] = await ask("status", { feed, symbol, ts: at });
  if (!said) return { status: "down", reason: "Nothing had been stored yet." };
  return said.status === "live" ? (await ask("outages", { feed, symbol, start: at, end: at + 1n }))[0] : said;
}

function nothing(outage, view, { lastLive }, at) {
  if (!outage) return message("The book was empty");
  const back = lastLive && lastLive < at && { ...view, end: null, at: lastLive };
  return message(
    "No book at this moment",
    outage.reason,
    back && choice("Show it when it was last live", back),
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
  const count = (side) => exact(side[0]?.side_levels ?? "0");
  // Round steps of up to about 0.01%, 0.1% and 1% of the price.
  const digits = toUnits(best).toString().length;
  const steps = [4, 3, 2].filter((n) => n < digits).map((n) => fromUnits(10n ** BigInt(digits - n)));
  const grouping = (group) =>
    choice(group ? exact(group) : "Off", { ...view, group, level: null }, { chosen: group === view.group });
  return [
    el("span", `${count(bids)} bids, ${count(asks)} asks${feed_depth ? ` (feed's top ${feed_depth})` : ""}`),
    el(
      "nav.choices",
      { "aria-label": "Group prices", title: "Group prices" },
      [null, ...steps].map(grouping),
    ),
  ];
}
