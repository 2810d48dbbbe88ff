// Gathers what the heatmap shows: a grid of columns in time and rows in price, and what lies on it.

import { fromUnits, gcd, least, most, roundStep, toUnits } from "./decimal.js";
import { loadOutages } from "./extent.js";
import { outageAt } from "./outages.js";
import { MS } from "./time.js";

export const COLUMNS = 300;
const ROWS = 160n;

/** The moment on whose price the axis centres, if any. */
export const focusOf = ({ at, zoom, price }) => (zoom > 0 && !price ? at : null);

/** `axis` is null when there is no price to show. Each column holds the book as the column begins. */
export async function loadScene(ask, view, { first, tradesFeed }, frame) {
  const { start, end, step } = frame;
  const { feed, symbol } = view;
  const focus = focusOf(view);
  const columns = { feed, symbol, start, step_ms: Number(step / MS), columns: COLUMNS };
  const [gaps, changes, prices, trades, liquidations, [focused]] = await Promise.all([
    loadOutages(ask, view, frame),
    ask("quotes", columns),
    ask("prices", { feed, symbol, end }),
    ask("trades", { ...columns, feed: tradesFeed, end }),
    ask("liquidations", { ...columns, feed: tradesFeed, end }),
    focus ? ask("quotes", { ...columns, start: focus, columns: 1 }) : [],
  ]);
  const period = { start, end: start + BigInt(COLUMNS) * step };
  // The last column reaches past `end`, and so must an outage that is still open.
  const outages = gaps.map((outage) => (outage.end < end ? outage : { ...outage, end: period.end }));
  const quotes = liveQuotes(changes, (column) => !outageAt(outages, start + BigInt(column) * step));
  // A moment in an outage has no quote, and takes the last one before it.
  const untilFocus = focus ? [...quotes.slice(0, Number((focus - start) / step) + 1), focused] : quotes;
  const axis = priceAxis(quotes, prices, view, untilFocus.findLast(hasPrice) ?? quotes.find(hasPrice));
  const rows = axis
    ? await ask("heatmap", {
        ...columns,
        low: fromUnits(axis.low),
        height: fromUnits(axis.height),
        rows: axis.rows,
      })
    : [];
  return {
    period,
    step,
    first,
    outages,
    quotes,
    trades,
    liquidations,
    axis,
    sizes: new Map(rows.map(({ row, sizes }) => [Number(row), sizes])),
    scale: heatScale(rows),
  };
}

/** Each column's quote, or null. */
function liveQuotes(changes, isLive) {
  const byColumn = new Map(changes.map((quote) => [Number(quote.column), quote]));
  let standing = null;
  return Array.from({ length: COLUMNS }, (_, column) => {
    standing = byColumn.get(column) ?? standing;
    return isLive(column) ? standing : null;
  });
}

export const pricesOf = (quote) => [quote?.bid, quote?.ask].filter(Boolean).map(toUnits);
const hasPrice = (quote) => pricesOf(quote).length > 0;
const midpoint = (prices) => (least(...prices) + most(...prices)) / 2n;

/**
 * Rows of a round `height` from `low` up, which hold every quote and a few dozen levels beyond.
 * Zoomed in, they centre on the `focused` quote. The view's `price` overrides the centre.
 */
function priceAxis(quotes, snapshot, { zoom, price }, focused) {
  const quoted = quotes.flatMap(pricesOf);
  if (!quoted.length) return null;
  const near = snapshot.map((level) => toUnits(level.price));
  const tick = [...near, ...quoted].reduce(gcd) || 1n;
  const [lowest, highest] = [least(...quoted), most(...quoted)];
  // Measured by the usual gap between levels, so that one far-off order does not squash the rest.
  const sorted = near.toSorted((a, b) => Number(a - b));
  const gaps = sorted
    .slice(1)
    .map((above, n) => above - sorted[n])
    .sort((a, b) => Number(a - b));
  const depth = (gaps[gaps.length >> 1] ?? tick) * BigInt(Math.max(4, near.length >> 1));

  const fit = (highest - lowest) / 2n + most(depth, (highest - lowest) / 4n);
  const reach = most(2n * tick, (fit << 8n) >> BigInt(8 + (zoom ?? 0)));
  const centre = price ? toUnits(price) : midpoint(zoom > 0 ? pricesOf(focused) : quoted);
  const height = roundStep((2n * reach) / ROWS, tick);
  // The ends move in coarse steps, so that the picture holds still while it follows the market.
  const notch = price ? height : roundStep(reach / 10n, height);
  const low = (most(0n, centre - reach) / notch) * notch;
  const high = ((centre + reach) / notch + 1n) * notch;
  return { tick, centre, low, height, rows: Number((high - low) / height) };
}

/** The sizes that get the faintest and the strongest colour. Between them the scale is logarithmic. */
function heatScale(rows) {
  const sizes = Float64Array.from(rows.flatMap((row) => row.sizes.filter((size) => size > 0))).sort();
  const percentile = (share) => sizes[Math.round((sizes.length - 1) * share)] ?? 1;
  // At least tenfold, so that even sizes look even. Rounded, so that the colours hold still.
  const strong = Math.max(percentile(0.99), 3 * percentile(0.1));
  const faint = Math.min(percentile(0.1), strong / 10);
  return { faint: Number(faint.toPrecision(1)), strong: Number(strong.toPrecision(2)) };
}
