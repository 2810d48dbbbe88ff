// A perp's mark price, funding and open interest at the ladder's moment, each with a line over the period.

import { exact, least, most } from "./decimal.js";
import { el, update } from "./dom.js";
import { Panel } from "./panel.js";
import { MINUTE, MS, SECOND, duration, fractionOf, iso, parseTime } from "./time.js";
import { SPANS } from "./view.js";

/** A value is stale from `maxAge`. Imported tickers are a minute apart, and funding is settled hourly. */
const STATISTICS = [
  { name: "mark_price", label: "Mark price", maxAge: 75n * SECOND },
  { name: "open_interest", label: "Open interest", maxAge: 75n * SECOND },
  { name: "funding_rate", label: "Funding rate", maxAge: 75n * SECOND },
  { name: "settled_funding", label: "Last settled", maxAge: 61n * MINUTE },
];
/** How many of the heatmap's columns make one point of a line. */
const COLUMNS_PER_POINT = 3n;

export class Statistics extends Panel {
  constructor() {
    super("statistics", "Statistics");
  }

  draw(view, book, { span, start, end, step, ts, at, isOver }) {
    const { feed, symbol } = view;
    const axis = { start, end: start + SPANS.get(span), ts, at: view.at };
    const pointMs = Number((step * COLUMNS_PER_POINT) / MS);
    this.load([view, end, at, isOver], async (ask) => {
      const read = async (period) =>
        (await ask("statistics", { feed, symbol, step_ms: pointMs, ...period })).map(readPoint);
      const [history, latest] = await Promise.all([
        read({ start, end }),
        read({ start: at + 1n, end: at + 1n }),
      ]);
      const readings = STATISTICS.map((statistic) => readingOf(statistic, latest, history, feed, at));
      const sources = new Set(readings.map(({ source }) => source).filter(Boolean));
      const named = `from the feed${sources.size > 1 ? "s" : ""} ${[...sources].join(", ")}`;
      const isBorrowed = [...sources].some((source) => source !== feed);
      update(
        this.caption,
        !sources.size && el("span", "none stored for this market and time"),
        sources.size > 0 && isOver && el("span", "when last live"),
        isBorrowed && el("span", { title: named }, named),
      );
      update(this.body, sources.size > 0 && readings.map((reading) => row(reading, axis, at)));
    });
  }
}

const readPoint = (row) => ({ ...row, first: parseTime(row.ts_first), last: parseTime(row.ts_last) });

/** Takes a feed whose value is fresh, this one if it can. Failing that, whichever has the newest. */
function readingOf(statistic, latest, history, feed, at) {
  const isNamed = ({ name }) => name === statistic.name;
  const preferred = (points) => points.find((point) => point.feed === feed) ?? points[0];
  const [values, points] = [latest.filter(isNamed), history.filter(isNamed)];
  const fresh = preferred(values.filter(({ last }) => at - last < statistic.maxAge));
  const point = fresh ?? values.toSorted((a, b) => Number(b.last - a.last))[0];
  const source = (point ?? preferred(points))?.feed;
  return {
    ...statistic,
    point,
    isFresh: Boolean(fresh),
    source,
    line: points.filter((p) => p.feed === source),
  };
}

function row({ name, label, maxAge, point, isFresh, source, line }, axis, at) {
  const title = point && `${name} ${point.value} at ${iso(point.last)}, from the feed ${source}`;
  return el(
    "div.statistic",
    { title },
    el("span.muted", label),
    isFresh ? el("span.value", exact(point.value)) : el("span.value.absent", point ? "stale" : "none in 2 h"),
    el("span.age.muted", point && `${duration(at - point.last)} old`),
    sparkline(line, maxAge, axis),
  );
}

/** Each value holds until the next, or until it is stale, which leaves a gap. */
function sparkline(line, maxAge, axis) {
  const points = line.filter(({ last }) => last + maxAge > axis.start);
  const values = points.map(({ value }) => Number(value));
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const x = (time) => fractionOf(axis, least(axis.ts, most(axis.start, time))).toFixed(4);
  const y = (value) => (high > low ? (high - value) / (high - low) : 0.5).toFixed(3);
  const steps = points.map(({ first, last }, n) => {
    const isJoined = n > 0 && first < points[n - 1].last + maxAge;
    const until = least(last + maxAge, points[n + 1]?.first ?? axis.ts);
    return `${isJoined ? "L" : "M"}${x(first)} ${y(values[n])}H${x(until)}`;
  });
  return svg(
    "svg",
    { viewBox: "0 0 1 1", preserveAspectRatio: "none", "aria-hidden": "true" },
    svg("path", { d: steps.join("") }),
    svg("path", { class: "chosen", d: axis.at && points.length ? `M${x(axis.at)} 0V1` : "" }),
  );
}

function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}
