// One book's outages in the period, and the times when only its orders were unknown.

import { update } from "./dom.js";
import { loadOutages, readOutages } from "./extent.js";
import { outageCount, outageTable } from "./outages.js";
import { Panel } from "./panel.js";

export class BookOutages extends Panel {
  #hasOpenOutage = false;
  #at = null;

  constructor() {
    super("outages", "Outages");
  }

  draw(view, { hasOrders }, frame) {
    const { feed, symbol } = view;
    const { start, end, horizon } = frame;
    this.load([view, end, this.#hasOpenOutage && horizon], async (ask) => {
      const [ofOrders, ofBook] = await Promise.all([
        hasOrders ? ask("order_outages", { feed, symbol, start, end }) : [],
        loadOutages(ask, view, frame),
      ]);
      const outages = [...ofBook, ...readOutages(ofOrders, frame)];
      this.#hasOpenOutage = outages.some(({ isOpen }) => isOpen);
      update(this.caption, outageCount(outages));
      update(this.body, outageTable(outages, view, frame));
      if (view.at !== this.#at) this.#revealChosen();
      this.#at = view.at;
    });
  }

  /** Scrolls only the panel. `scrollIntoView` would also move the page on a phone. */
  #revealChosen() {
    const row = this.body.querySelector("[aria-selected]");
    if (row) this.body.scrollTop = row.offsetTop + (row.offsetHeight - this.body.clientHeight) / 2;
  }
}
