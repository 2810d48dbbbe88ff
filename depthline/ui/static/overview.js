// Every book on one screen.

import { aligned, exact, least, most, spread } from "./decimal.js";
import { badge, el, message, percent, table, update } from "./dom.js";
import { readOutages, withStarts } from "./extent.js";
import { addressOf, describe, outageAt, outageCount, outageTable, shortCause } from "./outages.js";
import { Panel } from "./panel.js";
import { fractionOf, clock, day, parseTime, timeMarks } from "./time.js";
import { SPANS, address, bookKey, currentView, go, spanOf, withBook } from "./view.js";

const NO_QUOTE = { bid_price: null, bid_size: null, ask_price: null, ask_size: null };

export class Overview {
  #books = new Panel("overview", "Books");
  #outages = new Panel("outages", "Outages");
  #filter = el("input", {
    type: "search",
    placeholder: "Filter",
    "aria-label": "Filter by book, feed or venue",
  });
  panels = [this.#books, this.#outages];
  element = el(
    "div.overview",
    this.panels.map((panel) => panel.element),
  );

  constructor() {
    this.#books.tools.append(this.#filter);
    this.#filter.oninput = () => go({ ...currentView(), filter: this.#filter.value }, { replace: true });
  }

  draw(view, store) {
    const span = spanOf(view, 2n * (store.latest - store.first), "15m");
    const ts = least(view.end ?? store.latest, store.now);
    const isShortHistory = !view.span && ts - SPANS.get(span) < store.first && store.first < ts;
    const start = isShortHistory ? store.first : ts - SPANS.get(span);
    const period = { span, ts, start, end: ts + 1n };
    const bounds = { start: period.start, end: period.end };
    const isOver = store.isIdle && !view.end;
    const words = view.filter?.toLowerCase().split(" ") ?? [];
    const venues = new Map(store.books.map((book) => [bookKey(book), book.venue]));
    const matches = (row) =>
      words.every((word) =>
        `${row.feed} ${venues.get(bookKey(row))} ${row.symbol}`.toLowerCase().includes(word),
      );
    const loadOutages = async (ask) =>
      withStarts(ask, readOutages(await ask("all_outages", bounds), bounds).filter(matches));
    if (document.activeElement !== this.#filter) this.#filter.value = view.filter ?? "";

    this.#books.load([view, period, isOver], async (ask) => {
      const [rows, gaps] = await Promise.all([ask("overview", { end: period.end }), loadOutages(ask)]);
      const outages = Map.groupBy(gaps, bookKey);
      const books = rows.filter(matches).map((row) => ({ ...row, outages: outages.get(bookKey(row)) ?? [] }));
      const live = isOver ? 0 : books.filter((book) => !currentOutage(book, period)).length;
      const when = isOver ? "" : ` at ${day(ts)} ${clock(ts)} UTC`;
      update(this.#books.caption, el("span", `${live} of ${books.length} live${when}`));
      update(this.#books.body, books.length ? bookTable(books, view, period, isOver) : noBooks(view));
    });
    this.#outages.load([view, period], async (ask) => {
      const outages = await loadOutages(ask);
      update(this.#outages.caption, outageCount(outages));
      update(this.#outages.body, outageTable(outages, view, period));
    });
    return period;
  }
}

/** Why a book is not live as the period ends. A collector that dies leaves an outage, but no status. */
const currentOutage = (book, { ts }) => (book.status === "live" ? outageAt(book.outages, ts) : book);

const noBooks = (view) =>
  message(view.filter ? `No book matches “${view.filter}”` : "No book had been seen by then");

function bookTable(books, view, period, isOver) {
  const marks = timeMarks(period, 4)
    .filter(({ time }) => fractionOf(period, time) < 0.8)
    .map(({ time, label }) => el("span", { style: `left: ${percent(fractionOf(period, time))}` }, label));
  const quote = isOver ? ["#Last bid", "#Last ask"] : ["#Bid", "#Ask"];
  return table(
    [
      "Book",
      "Feed",
      "Status",
      "#Size",
      ...quote,
      "#Size",
      "#Spread",
      "#bps",
      "#Changes/s",
      "#Live",
      el("div.axis", marks),
    ],
    books.map((book) => bookRow(book, view, period, isOver)),
  );
}

function bookRow(book, view, period, isOver) {
  const outage = currentOutage(book, period);
  const known = { start: most(period.start, parseTime(book.ts_first)), end: period.end };
  const isHistory = book.is_imported === "1" && !view.end;
  const status = isHistory ? "imported" : isOver ? "down" : (outage?.status ?? "live");
  const cause = outage && !isHistory && el("span.muted", shortCause(outage));
  const top = outage && !isOver ? NO_QUOTE : book;
  const price = aligned([top.bid_price, top.ask_price]);
  const size = aligned([top.bid_size, top.ask_size]);
  const width = top.bid_price && top.ask_price && spread(top.bid_price, top.ask_price);
  const lost = book.outages.reduce((sum, { start, end }) => sum + end - start, 0n);
  // Rounded down, so that only an unbroken period reads 100%.
  const share = Number((1000n * (known.end - known.start - lost)) / (known.end - known.start)) / 10;
  return el(
    isOver ? "tr.over" : "tr",
    el("td.symbol", el("a", { href: address(withBook(view, book)) }, book.symbol)),
    el("td.feed.muted", { title: book.venue }, book.feed),
    el("td.status", { title: outage?.reason }, badge(status), cause),
    el("td.number.muted", size(top.bid_size)),
    el("td.number.bid", price(top.bid_price)),
    el("td.number.ask", price(top.ask_price)),
    el("td.number.muted", size(top.ask_size)),
    el("td.number", exact(width && width.size)),
    el("td.number", width ? width.bps : "–"),
    el("td.number", status === "live" ? exact(book.changes_per_second, 1) : "–"),
    el("td.number", `${share.toFixed(1)}%`),
    el("td.coverage", strip(book, period, known)),
  );
}

function strip({ outages }, period, known) {
  const segment = (outage) => {
    const [left, right] = [outage.start, outage.end].map((time) => fractionOf(period, time));
    const attributes = {
      href: addressOf(outage, {}, period),
      title: describe(outage),
      tabindex: "-1",
      style: `left: min(${percent(left)}, 100% - 3px); width: ${percent(right - left)}`,
      "data-status": outage.status,
    };
    return el("a", attributes, el("span", shortCause(outage)));
  };
  const style = `--from: ${percent(fractionOf(period, known.start))}`;
  return el("div.strip", { style }, outages.map(segment));
}
