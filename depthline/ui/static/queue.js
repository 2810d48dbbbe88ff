// The orders resting at one price.

import { aligned, exact } from "./decimal.js";
import { el, message, table, update } from "./dom.js";
import { Panel } from "./panel.js";
import { duration, parseTime } from "./time.js";
import { choice } from "./view.js";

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
      const count = `${length > orders.length ? `first ${orders.length} of ` : ""}${length} order${length === 1 ? "" : "s"}`;
      this.element.classList.toggle("over", isOver);
      update(this.caption, el(`span.${orders[0]?.side ?? "muted"}`, exact(level)), length > 0 && count);
      update(
        this.body,
        length ? queue(orders, at) : message("No orders", "None rested here, or the book was not live."),
      );
    });
  }
}

function queue(orders, at) {
  const size = aligned(orders.map((order) => order.size));
  const hasAge = orders.some((order) => order.ts_placed);
  const row = (order) => {
    const placed = parseTime(order.ts_placed);
    return el(
      "tr",
      el("td.number.muted", order.queue_position),
      // Cut short by the style sheet only, so that a click selects all of it.
      el("td.rest.wallet", { title: `wallet ${order.user}\norder ${order.order_id}` }, order.user),
      el("td.number", size(order.size)),
      el("td.number.muted", size(order.size_ahead)),
      hasAge && el("td.number.muted", placed ? duration(at - placed) : "–"),
    );
  };
  return table(["##", "Wallet", "#Size", "#Ahead", hasAge && "#Age"], orders.map(row));
}
