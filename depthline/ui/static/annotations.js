// The heatmap's text: its legend, the numbers under the pointer, and why it shows little or nothing.

import { exact, fromUnits, most } from "./decimal.js";
import { el } from "./dom.js";
import { describe, outageAt } from "./outages.js";
import { pricesOf } from "./scene.js";
import { clock, day, duration } from "./time.js";
import { SPANS, choice } from "./view.js";

/** With fewer live columns than this, there is no picture to read. */
const MIN_COLUMNS = 5;

export function legend({ scale, axis, sizes, liquidations }) {
  const format = (size) =>
    size.toLocaleString("en", { maximumSignificantDigits: 2, notation: size < 1e6 ? "standard" : "compact" });
  return [
    sizes.size > 0 &&
      el(
        "span.legend",
        el("span", `≤ ${format(scale.faint)}`, el("i"), `≥ ${format(scale.strong)}`),
        el("span", ` in each row of ${exact(fromUnits(axis.height))}`),
      ),
    liquidations.length > 0 && el("span", "Liquidated: ", el("b", "▼"), " longs ", el("b", "▲"), " shorts"),
  ];
}

/** The numbers under the pointer, which is `up` of the way from the lowest price to the highest. */
export function readout(scene, time, up) {
  const { period, step, outages, quotes, trades, liquidations } = scene;
  const column = Number((time - period.start) / step);
  const began = period.start + BigInt(column) * step;
  const outage = outageAt(outages, time) ?? outageAt(outages, began);
  const totals = (rows, names) =>
    rows
      .filter((row) => Number(row.column) === column)
      .map((row) => line(names[row.side], exact(row.volume)));
  const lines = [
    ...(outage || !quotes[column] ? [] : bookLines(scene, column, began, up)),
    ...totals(trades, { buy: "Bought", sell: "Sold" }),
    ...totals(liquidations, { buy: "Shorts liquidated", sell: "Longs liquidated" }),
  ];
  return [
    outage ? el("p", describe(outage)) : !quotes[column] && el("p", "No book as this column begins"),
    lines.length > 0 && el("dl", lines),
  ];
}

const line = (name, value, colour = "plain") => [el("dt", name), el(`dd.${colour}`, value)];

function bookLines({ quotes, axis, sizes }, column, began, up) {
  const lines = [line("Time", `${day(began)} ${clock(began, 3)}`)];
  if (axis && up >= 0 && up < 1) {
    const row = Math.floor(up * axis.rows);
    const from = axis.low + BigInt(row) * axis.height;
    const prices = new Set([from, from + axis.height - axis.tick].map((price) => exact(fromUnits(price))));
    lines.push(
      line("Price", [...prices].join(" – ")),
      line("Resting", exact(sizes.get(row)?.[column] ?? "0")),
    );
  }
  const { bid, ask } = quotes[column];
  return [...lines, line("Ask", exact(ask), "ask"), line("Bid", exact(bid), "bid")];
}

/** Why there is little or no liquidity to see, with a link to a view that has more. Nothing in an outage. */
export function explanation(scene, frame, view) {
  const { step, quotes, axis, sizes } = scene;
  const live = livePeriods(scene, frame);
  if (!live.length) return frame.end <= scene.first && "This period is before the book's first data.";
  const total = live.reduce((sum, { start, end }) => sum + end - start, 0n);
  const [span, length] = [...SPANS].find(([, length]) => length >= total);
  if (quotes.filter(Boolean).length < MIN_COLUMNS && length < SPANS.get(frame.span)) {
    const end = live.at(-1).end - 1n;
    return [
      `The book was live for only ${duration(total)} of this period, and each column is ${duration(step)}. `,
      choice(`Show its last ${span}`, { ...view, span, end, at: null }),
    ];
  }
  if (!axis) return quotes.some(Boolean) && "The book was empty.";
  const isInView = (price) => price >= axis.low && price < axis.low + axis.height * BigInt(axis.rows);
  if (sizes.size || quotes.flatMap(pricesOf).some(isInView)) return null;
  return ["Nothing rests at these prices. ", choice("Show the market", { ...view, zoom: null, price: null })];
}

function livePeriods({ first, outages }, frame) {
  const starts = [most(first, frame.start), ...outages.map(({ end }) => end)];
  return starts
    .map((start, n) => ({ start, end: outages[n]?.start ?? frame.end }))
    .filter(({ start, end }) => start < end);
}
