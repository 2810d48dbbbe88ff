// A merged book's legs, as strips on the heatmap's time axis.

import { exact, least, most } from "./decimal.js";
import { badge, el, percent, plural, update } from "./dom.js";
import { loadOutages } from "./extent.js";
import { Panel } from "./panel.js";
import { MS, clock, day, duration, fractionOf, parseTime } from "./time.js";
import { SPANS, address, currentView, go } from "./view.js";

/** Legs report only changes, so a collector that dies leaves them looking live. */
const isUnreported = (outage) => outage.reason.startsWith("no heartbeat");
const UNKNOWN = { status: "unknown", reason: "nothing was stored, so its last report may be out of date" };

export class Legs extends Panel {
  #axis = null;

  constructor() {
    super("legs", "Legs");
    this.element.hidden = true;
    this.body.onclick = (event) => this.#choose(event);
  }

  draw(view, book, frame) {
    const { feed, symbol } = view;
    const { span, start, end, ts, at } = frame;
    this.element.hidden = !book.isMerged;
    this.load([view, end, at, book.isMerged], async (ask) => {
      if (!book.isMerged) return;
      const window = { feed, symbol, start, end };
      const [gaps, differences, statuses] = await Promise.all([
        loadOutages(ask, view, frame),
        ask("disagreements", window),
        ask("legs", window),
      ]);
      const [periods, disagreements] = [statuses.map(readPeriod), differences.map(readDisagreement)];
      const outages = gaps.map((gap) => ({
        ...gap,
        start: gap.began ?? gap.start,
        end: gap.isUnfinished ? null : gap.ended,
      }));
      const unknown = outages.filter(isUnreported).map((outage) => ({ ...outage, ...UNKNOWN }));
      const link = (moment) => address({ ...view, span, end: ts, at: moment });
      const axis = (this.#axis = { start, end: start + SPANS.get(span), span, ts, at, link });

      const merged = row(
        el("strong", "Merged book"),
        [{ status: "live", start: book.first, end: null }, ...outages],
        disagreements.filter(({ leg, published }) => published || !leg),
        axis,
      );
      const legs = [...Map.groupBy(periods, ({ leg }) => leg)].map(([name, own]) =>
        row(
          el("span.name", { title: name }, name),
          [...own.filter(isLive), ...unknown, ...own.filter((period) => !isLive(period))],
          disagreements.filter(({ leg }) => leg === name),
          axis,
        ),
      );
      const failures = periods.filter((period) => !isLive(period));
      const counts = [plural(failures.length, "leg outage"), plural(disagreements.length, "disagreement")];
      update(this.caption, el("span", counts.join(", ")));
      const marker = view.at && el("div.moment-line", { style: `left: ${percent(fractionOf(axis, at))}` });
      update(this.body, el("div.lanes", merged, legs, marker));
    });
  }

  /** An outage or a disagreement is a link to its start. Anywhere else leads to the time under the pointer. */
  #choose({ target, clientX }) {
    const box = target.closest(".lanes")?.getBoundingClientRect();
    if (!box || target.closest("a")) return;
    const { start, end, span, ts } = this.#axis;
    const offset = Math.floor((Number((end - start) / MS) * (clientX - box.left)) / box.width);
    go({ ...currentView(), span, end: ts, at: least(ts, start + BigInt(offset) * MS) });
  }
}

const isLive = ({ status }) => status === "live";

const readPeriod = (row) => ({ ...row, start: parseTime(row.ts_start), end: parseTime(row.ts_end) });

function readDisagreement({ leg, height, ts_recv, ts_start, ts_end }) {
  const [start, end] = [ts_start ?? ts_recv, ts_end ?? ts_recv].map(parseTime);
  const verdict = leg ? `${leg} was overruled` : "no leg could be preferred";
  const effect = ts_start ? "the book may be wrong for this time" : "the difference was never published";
  const reason = `at height ${exact(height)} ${verdict}, and ${effect}`;
  return { status: "disagreement", leg, published: Boolean(ts_start), start, end, reason };
}

/** With its date, if that is not the date of `today`. */
function when({ start, end }, today) {
  const time = (moment) => `${day(moment) === day(today) ? "" : `${day(moment)} `}${clock(moment, 3)}`;
  if (!end) return `since ${time(start)}`;
  return end > start ? `from ${time(start)} for ${duration(end - start)}` : `at ${time(start)}`;
}

/** A strip, under its state at the ladder's moment. Where periods overlap, the later in the list holds. */
function row(name, periods, disagreements, axis) {
  const { at, ts } = axis;
  const covers = ({ start, end }) => start <= at && (!end || at < end || at === start);
  const [period, disagreement] = [periods, disagreements].map((list) => list.findLast(covers));
  const notes = [disagreement, period]
    .filter((each) => each && !isLive(each))
    .map((each) => [badge(each.status), el("span.muted", `${when(each, ts)}: ${each.reason}`)]);
  return el(
    "div.lane",
    el("p", name, notes[0] ?? badge(period?.status ?? "no data")),
    [...periods, ...disagreements].map((each) => segment(each, axis)),
  );
}

function segment(period, axis) {
  const { status, reason, start, end } = period;
  const left = fractionOf(axis, most(start, axis.start));
  const right = fractionOf(axis, least(end ?? axis.ts, axis.ts));
  const style = `left: min(${percent(left)}, 100% - 3px); width: ${percent(Math.max(0, right - left))}`;
  if (isLive(period)) return el("i", { style, "data-status": status });
  const title = `${status} ${when(period, axis.ts)}: ${reason}`;
  return el("a", { href: axis.link(start), title, style, "data-status": status });
}
