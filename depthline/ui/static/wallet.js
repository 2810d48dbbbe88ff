// One wallet in one book: its resting orders at the ladder's moment, and its executions in the period.

import { aligned } from "./decimal.js";
import { el, message, table, update } from "./dom.js";
import { Panel } from "./panel.js";
import { whyOrdersAreUnknown } from "./queue.js";
import { clock, duration, iso, parseTime } from "./time.js";
import { address, choice } from "./view.js";

export class Wallet extends Panel {
  #orders = el("section.orders");
  #executions = el("section.executions");
  #wallet = null;

  constructor() {
    super("wallet", "Wallet");
    this.body.append(this.#orders, this.#executions);
  }

  draw(view, book, frame) {
    const { feed, symbol, wallet } = view;
    const { start, end, at, isOver } = frame;
    this.element.hidden = !wallet;
    if (wallet !== this.#wallet) this.#open(wallet);
    update(this.tools, choice("Close", { ...view, wallet: null }));
    this.load([view, end, at, isOver], async (ask) => {
      if (!wallet) return;
      const [orders, executions] = await Promise.all([
        loadOrders(ask, view, book, at),
        loadExecutions(ask, { feed, symbol, wallet, start, end }),
      ]);
      this.element.classList.toggle("over", isOver);
      update(this.#orders, orderSection(orders, view, at));
      update(this.#executions, executionSection(executions, view, frame));
    });
  }

  /** One wallet's rows must never be shown under another's name. */
  #open(wallet) {
    this.#wallet = wallet;
    update(this.caption, el("span.wallet", { title: wallet }, wallet));
    update(this.#orders);
    update(this.#executions);
    if (wallet) this.element.scrollIntoView({ block: "nearest" });
  }
}

/** `unknown` is a message that says why the orders are not known, if they are not. */
async function loadOrders(ask, { feed, symbol, wallet }, { hasOrders }, at) {
  if (!hasOrders) return { rows: [], unknown: message("This feed has no individual orders") };
  const rows = await ask("wallet_orders", { feed, symbol, wallet, ts: at });
  return { rows, unknown: !rows.length && (await whyOrdersAreUnknown(ask, { feed, symbol }, at)) };
}

async function loadExecutions(ask, { wallet, ...window }) {
  const [source] = await ask("executions_feed", window);
  if (!source) return { rows: [], share: 0 };
  const { feed } = source;
  const [[{ share }], rows] = await Promise.all([
    ask("collected", { ...window, feed }),
    ask("wallet_executions", { ...window, feed, wallet }),
  ]);
  return { rows, feed, share: Number(share) };
}

const heading = (title, ...notes) => el("h3", title, el("span.muted", notes.filter(Boolean).join(", ")));

function counted(rows, which) {
  const total = Number(rows[0]?.total ?? 0);
  return (
    total > 0 && `${total > rows.length ? `${which} ${rows.length} of ` : ""}${total.toLocaleString("en")}`
  );
}

const columnsOf = (rows, ...names) => names.map((name) => aligned(rows.map((row) => row[name])));

function orderSection({ rows, unknown }, view, at) {
  const title = heading("Resting orders", counted(rows, "best"));
  if (!rows.length) return [title, unknown || message("None at this moment")];
  const [price, size, ahead] = columnsOf(rows, "price", "size", "size_ahead");
  const hasAge = rows.some((order) => order.ts_placed);
  const row = (order) => {
    const placed = parseTime(order.ts_placed);
    const queue = address({ ...view, group: null, level: order.price });
    return el(
      "tr",
      { title: `order ${order.order_id}` },
      el(`td.${order.side}`, order.side),
      el(`td.number.${order.side}`, el("a", { href: queue }, price(order.price))),
      el("td.number", size(order.size)),
      el("td.number.muted", order.queue_position),
      el("td.number.muted", ahead(order.size_ahead)),
      hasAge && el("td.number.muted", placed ? duration(at - placed) : "–"),
    );
  };
  const headings = ["Side", "#Price", "#Size", "##", "#Ahead", hasAge && "#Age"];
  return [title, table(headings, rows.map(row))];
}

function executionSection({ rows, feed, share }, view, { span, ts }) {
  // Rounded down, so that only an unbroken period reads 100%.
  const collected = `${(Math.floor(1000 * share) / 10).toFixed(1)}% of the period`;
  const title = heading(
    "Executions",
    counted(rows, "last"),
    feed && feed !== view.feed && `from the feed ${feed}`,
    share < 1 && rows.length > 0 && `known to be complete for ${collected}`,
  );
  if (!rows.length) return [title, noExecutions(feed, share, collected)];
  const [price, size, fee] = columnsOf(rows, "price", "size", "fee");
  const row = (execution) => {
    const { side, is_taker, order_id, direction, closed_pnl, fee_token } = execution;
    const at = parseTime(execution.ts_recv);
    const colour = side === "buy" ? "bid" : "ask";
    const details = [iso(at), `order ${order_id}`, direction, `closed PnL ${closed_pnl}`];
    return el(
      "tr",
      { title: details.filter(Boolean).join("\n") },
      el("td.time", el("a", { href: address({ ...view, span, end: ts, at }) }, clock(at))),
      el(`td.${colour}`, side, el("span.muted", is_taker ? " taker" : " maker")),
      el(`td.number.${colour}`, price(execution.price)),
      el("td.number", size(execution.size)),
      el("td.number.muted", { title: fee_token }, fee(execution.fee)),
    );
  };
  return [title, table(["Time", "Side", "#Price", "#Size", "#Fee"], rows.map(row))];
}

function noExecutions(feed, share, collected) {
  if (!feed) return message("Not collected", "No feed of this venue stored executions in this period.");
  if (!share) return message("Not collected", "No feed has confirmed that it collected them in this period.");
  if (share < 1) return message("None stored", `They were collected for only ${collected}.`);
  return message("None in this period");
}
