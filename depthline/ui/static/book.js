// One book: its heatmap, legs, outages and trades over a period, and its ladder and orders at a moment.

import { BookOutages } from "./book_outages.js";
import { least, most } from "./decimal.js";
import { el } from "./dom.js";
import { Heatmap } from "./heatmap.js";
import { Ladder } from "./ladder.js";
import { Legs } from "./legs.js";
import { Queue } from "./queue.js";
import { COLUMNS } from "./scene.js";
import { Statistics } from "./statistics.js";
import { Tape } from "./tape.js";
import { SPANS, isFollowing, spanOf } from "./view.js";
import { Wallet } from "./wallet.js";

export class BookPage {
  #history = [new Heatmap(), new Legs(), new Wallet(), new BookOutages(), new Tape()];
  #moment = [new Statistics(), new Ladder(), new Queue()];
  panels = [...this.#moment, ...this.#history];
  element = el("div.book", column("history", this.#history), column("moment", this.#moment));

  draw(view, store) {
    const frame = frameOf(view, store);
    for (const panel of this.panels) panel.draw(view, store.book, frame);
    return frame;
  }
}

const column = (name, panels) =>
  el(
    `div.${name}`,
    panels.map((panel) => panel.element),
  );

/**
 * The period on show, from `start` up to `end`, whose last instant is `ts`; and the ladder's moment, `at`.
 * `isNow` means that the moment is the present. `isOver` means that nothing is arriving for this book,
 * so the period and the moment rest where it was last live.
 */
function frameOf(view, { now, latest, state, isIdle, book }) {
  const isOver = isFollowing(view) && (isIdle || book.isImported);
  const isNow = isFollowing(view) && state === "current" && !isOver;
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
  const at = least(now, view.at ?? view.end ?? head);
  const horizon = state === "stopped" ? now : latest;
  return { span, step, start: startOf(ts), ts, end: ts + 1n, at, isNow, isOver, latest, horizon };
}
