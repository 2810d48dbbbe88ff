// The orders resting at one price.

import { aligned, exact } from "./decimal.js";
import { el, message, plural, table, update } from "./dom.js";
import { Panel } from "./panel.js";
import { duration, parseTime } from "./time.js";
import { address, choice } from "./view.js";

export class Queue extends Panel {
  constructor() {
    super("queue", "Queue");
  }

  draw(view, { hasOrders }, { at, isOver }) {
    const { feed, symbol, level } = view;
    this.element.hidden = !hasOrders || !level;
    update(this.tools, choice("Close", { ...view, level: null }));
    this.load([view, at, isOver], async (ask) => {
      const orders = this.element.hidden ? [] : await ask("queue", { feed, symbol, ts: at, price: level });
      const length = Number(orders[0]?.queue_length ?? 0);
      const unknown = !length && !this.element.hidden && (await whyOrdersAreUnknown(ask, view, at));
      const count = `${length > orders.length ? `first ${orders.length} of ` : ""}${plural(length, "order")}`;
      this.element.classList.toggle("over", isOver);
      update(this.caption, el(`span.${orders[0]?.side ?? "muted"}`, exact(level)), length > 0 && count);
      update(this.body, length ? queue(orders, view, at) : unknown || message("No orders at this price"));
    });
  }
}

/** A message that says why the book's orders are unknown at a moment, or nothing if they are known. */
export async function whyOrdersAreUnknown(ask, { feed, symbol }, at) {
  const moment = { feed, symbol, start: at, end: at + 1n };
  const [[ofBook], [ofOrders]] = await Promise.all([ask("outages", moment), ask("order_outages", moment)]);
  if (ofBook) return message("No book at this moment", ofBook.reason);
  return ofOrders && message("The orders are unknown", ofOrders.reason);
}

function queue(orders, view, at) {
  const size = aligned(orders.map((order) => order.size));
  const hasAge = orders.some((order) => order.ts_placed);
  const row = (order) => {
    const placed = parseTime(order.ts_placed);
    const isOpen = order.user && order.user === view.wallet;
    const wallet = order.user && el("a", { href: address({ ...view, wallet: order.user }) }, order.user);
    return el(
      "tr",
      { "aria-selected": isOpen && "true" },
      el("td.number.muted", order.queue_position),
      el("td.rest.wallet", { title: `wallet ${order.user}\norder ${order.order_id}` }, wallet),
      el("td.number", size(order.size)),
      el("td.number.muted", size(order.size_ahead)),
      hasAge && el("td.number.muted", placed ? duration(at - placed) : "–"),
    );
  };
  return table(["##", "Wallet", "#Size", "#Ahead", hasAge && "#Age"], orders.map(row));
}
