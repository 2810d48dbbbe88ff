// The last trades before the ladder's moment.

import { aligned, most } from "./decimal.js";
import { el, message, table, update } from "./dom.js";
import { Panel } from "./panel.js";
import { HOUR, MINUTE, clock, day, iso, parseTime } from "./time.js";
import { address } from "./view.js";

const TRADES = 50;
/** The longer search reads far more, so it is made only for a quiet market. */
const LOOKBACKS = [5n * MINUTE, 24n * HOUR];

export class Tape extends Panel {
  constructor() {
    super("trades", "Trades");
  }

  draw(view, { tradesFeed }, frame) {
    const market = { feed: tradesFeed, symbol: view.symbol, end: frame.at + 1n };
    const since = (lookback) => ({ ...market, start: most(0n, frame.at - lookback) });
    this.load([view, market], async (ask) => {
      let trades = [];
      for (const lookback of LOOKBACKS) {
        if (trades.length < TRADES) trades = await ask("tape", { ...since(lookback), trades: TRADES });
      }
      const [collected] = trades.length ? [] : await ask("collected", since(LOOKBACKS[0]));
      update(this.caption, tradesFeed !== view.feed && `from the feed ${tradesFeed}`);
      update(this.body, trades.length ? tape(trades, view, frame) : noTrades(collected));
    });
  }
}

const noTrades = ({ share }) =>
  Number(share) > 0
    ? message("No trades", "None is stored for the 24 h before this moment.")
    : message("Not collected", "This market's trades were not being collected.");

function tape(trades, view, { span, ts, at }) {
  const price = aligned(trades.map((trade) => trade.price));
  const size = aligned(trades.map((trade) => trade.size));
  const row = (trade) => {
    const time = parseTime(trade.ts_recv);
    const label = day(time) === day(at) ? clock(time, 3) : `${day(time).slice(5)} ${clock(time)}`;
    const colour = trade.side === "buy" ? "bid" : "ask";
    return el(
      "tr",
      el(
        "td.time",
        el("a", { href: address({ ...view, span, end: ts, at: time }), title: iso(time) }, label),
      ),
      el(`td.${colour}`, trade.side),
      el(`td.number.${colour}`, price(trade.price)),
      el("td.number", size(trade.size)),
    );
  };
  return table(["Time", "Taker", "#Price", "#Size"], trades.map(row));
}
