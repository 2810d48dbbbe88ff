// One book: its heatmap, outages and trades over a period, and its ladder and a queue at a moment.

import { aligned, least, most } from "./decimal.js";
import { el, message, table, update } from "./dom.js";
import { Heatmap } from "./heatmap.js";
import { Ladder } from "./ladder.js";
import { outageCount, outageTable, readOutages } from "./outages.js";
import { Panel } from "./panel.js";
import { Queue } from "./queue.js";
import { COLUMNS } from "./scene.js";
import { clock, parseTime } from "./time.js";
import { SPANS, address, isFollowing, spanOf } from "./view.js";

export class BookPage {
  #heatmap = new Heatmap();
  #outages = new Panel("outages", "Outages");
  #trades = new Panel("trades", "Trades");
  #ladder = new Ladder();
  #queue = new Queue();
  panels = [this.#heatmap, this.#outages, this.#trades, this.#ladder, this.#queue];
  element = el(
    "div.book",
    el("div.history", this.#heatmap.element, this.#outages.element, this.#trades.element),
    el("div.moment", this.#ladder.element, this.#queue.element),
  );

  draw(view, store) {
    const { feed, symbol } = view;
    const { book } = store;
    const frame = frameOf(view, store);
    const { start, end, at } = frame;
    this.#ladder.draw(view, book, frame);
    this.#queue.draw(view, book, frame);
    this.#heatmap.draw(view, book, frame);
    this.#outages.load([view, end], async (ask) => {
      const outages = readOutages(await ask("outages", { feed, symbol, start, end }));
      update(this.#outages.caption, outageCount(outages));
      update(this.#outages.body, outageTable(outages, view, frame));
    });
    this.#trades.load([view, at], async (ask) => {
      const trades = await ask("tape", { feed: book.tradesFeed, symbol, start, end: at + 1n });
      update(this.#trades.caption, book.tradesFeed !== feed && `from the feed ${book.tradesFeed}`);
      update(this.#trades.body, trades.length ? tape(trades, view, frame) : message("No trades stored"));
    });
    return frame;
  }
}

/**
 * The period on show, from `start` up to `end`, whose last instant is `ts`; and the ladder's moment, `at`.
 * Once data has stopped arriving, `isOver` is true and they rest on the book's last live moment.
 */
function frameOf(view, { now, latest, isStopped, book }) {
  const isOver = isStopped && isFollowing(view);
  const head = (isOver && book.lastLive) || latest;
  const span = spanOf(view, head - book.first, "5m");
  const length = SPANS.get(span);
  const around = (moment, after) => most(moment, least(moment + after, latest));
  const step = length / BigInt(COLUMNS);
  const startOf = (ts) => (ts / step + 1n) * step - length;
  // A chosen moment is always in view: an end that would hide it is ignored.
  const hidesMoment = view.at && view.end && (view.at < startOf(view.end) || view.at > view.end);
  const fitted = view.at ? around(view.at, length / 2n) : around(head, length / 20n);
  const ts = least(now, hidesMoment ? fitted : (view.end ?? fitted));
  const start = startOf(ts);
  return { span, step, start, ts, end: ts + 1n, at: least(now, view.at ?? view.end ?? head), isOver };
}

function tape(trades, view, { span, ts }) {
  const price = aligned(trades.map((trade) => trade.price));
  const size = aligned(trades.map((trade) => trade.size));
  const row = (trade) => {
    const at = parseTime(trade.ts_recv);
    const colour = trade.side === "buy" ? "bid" : "ask";
    return el(
      "tr",
      el("td.time", el("a", { href: address({ ...view, span, end: ts, at }) }, clock(at, 3))),
      el(`td.${colour}`, trade.side),
      el(`td.number.${colour}`, price(trade.price)),
      el("td.number", size(trade.size)),
    );
  };
  return table(["Time", "Taker", "#Price", "#Size"], trades.map(row));
}
