// The heatmap's panel: what pointing, clicking, scrolling and keys do to it.

import { exact, fromUnits } from "./decimal.js";
import { el, update } from "./dom.js";
import { describe, outageAt } from "./outages.js";
import { paint } from "./paint.js";
import { Panel } from "./panel.js";
import { COLUMNS, loadScene } from "./scene.js";
import { MS, fractionOf, clock, day } from "./time.js";
import { ZOOM, choice, currentView, go } from "./view.js";

const WHEEL_PAUSE_MS = 250;

export class Heatmap extends Panel {
  #canvas = el("canvas", {
    tabindex: "0",
    role: "img",
    "aria-label": "Resting size by price and time. The arrow keys move the ladder's moment.",
  });
  #marker = el("div.marker", { hidden: "" });
  #crosshair = el("div.crosshair", { hidden: "" });
  #readout = el("div.readout", { hidden: "" });
  #frame = null;
  #drawn = null;
  #wheeled = 0;

  constructor() {
    super("heatmap", "Liquidity");
    this.body.append(this.#canvas, this.#marker, this.#crosshair, this.#readout);
    new ResizeObserver(() => this.repaint()).observe(this.#canvas);
    this.#canvas.onpointermove = (event) => this.#point(event);
    this.#canvas.onpointerleave = () => this.#point(null);
    this.#canvas.onclick = (event) => this.#choose(this.#timeUnder(event));
    this.#canvas.onkeydown = (event) => this.#step(event);
    this.#canvas.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
  }

  draw(view, book, frame) {
    this.#frame = frame;
    this.#mark();
    const zoom = view.zoom ?? 0;
    // While it follows the market, the picture only changes with each new column.
    this.load([frame.start, frame.step, zoom, frame.isOver || view.end ? frame.end : null], async (ask) => {
      const scene = await loadScene(ask, view, book, frame);
      this.#drawn = { scene, frame };
      this.repaint();
      update(this.caption, `${day(frame.ts)} UTC`, scene.axis && legend(scene));
    });
    update(
      this.tools,
      el(
        "nav.choices",
        choice("−", zoomed(view, -1), { title: "Show more prices" }),
        choice("Fit", { ...view, zoom: null }, { chosen: !zoom, title: "Fit the prices to the market" }),
        choice("+", zoomed(view, 1), { title: "Show fewer prices" }),
      ),
    );
  }

  repaint() {
    if (!this.#drawn || !this.#canvas.clientHeight) return;
    this.#drawn.plot = paint(this.#canvas, this.#drawn.scene);
    // The time axis runs from the panel's left edge for `--width`, so anything in the panel can align to it.
    this.element.style.setProperty("--width", `${this.#drawn.plot.width}px`);
    this.element.style.setProperty("--height", `${this.#drawn.plot.height}px`);
    this.#mark();
  }

  /** Shows which moment the ladder is at, if one was chosen. */
  #mark() {
    const { at } = currentView();
    const share = at && this.#drawn ? fractionOf(this.#drawn.scene.period, at) : -1;
    this.#marker.hidden = share < 0 || share > 1;
    this.#marker.style.setProperty("--share", share);
  }

  #timeUnder({ offsetX }) {
    const { scene, plot, frame } = this.#drawn ?? {};
    if (!plot || offsetX >= plot.width) return null;
    const time =
      scene.period.start +
      BigInt(Math.floor((Number(scene.step / MS) * COLUMNS * offsetX) / plot.width)) * MS;
    return time < frame.ts ? time : frame.ts;
  }

  #choose(at) {
    const { span, ts } = this.#drawn?.frame ?? {};
    if (at) go({ ...currentView(), span, end: ts, at });
  }

  #step(event) {
    const direction = { ArrowLeft: -1n, ArrowRight: 1n }[event.key];
    if (!direction || event.altKey) return;
    event.preventDefault();
    const { span, step, start, ts } = this.#frame;
    const view = currentView();
    const at = (view.at ?? this.#frame.at) + direction * step * (event.shiftKey ? 10n : 1n);
    go({ ...view, span, end: start <= at && at <= ts ? ts : null, at }, { replace: true });
  }

  #wheel(event) {
    event.preventDefault();
    if (!event.deltaY || event.timeStamp - this.#wheeled < WHEEL_PAUSE_MS) return;
    this.#wheeled = event.timeStamp;
    go(zoomed(currentView(), -Math.sign(event.deltaY)), { replace: true });
  }

  #point(event) {
    const time = event && this.#timeUnder(event);
    this.#crosshair.hidden = this.#readout.hidden = !time;
    if (!time) return;
    const { scene, plot } = this.#drawn;
    const { offsetX: x, offsetY: y } = event;
    update(this.#readout, readout(scene, time, 1 - y / plot.heat));
    const { offsetWidth: width, offsetHeight: height } = this.#readout;
    this.#crosshair.style.cssText = `--x: ${x}px; --y: ${y}px`;
    this.#readout.style.left = `${Math.max(0, x + width + 14 < plot.width ? x + 14 : x - width - 14)}px`;
    this.#readout.style.top = `${y + height + 14 < plot.height ? y + 14 : y - height - 14}px`;
  }
}

const zoomed = (view, by) => ({
  ...view,
  zoom: Math.min(ZOOM.closest, Math.max(ZOOM.widest, (view.zoom ?? 0) + by)),
});

function legend({ scale, axis }) {
  const [faint, strong] = [scale.faint, scale.strong].map((size) =>
    size.toLocaleString("en", { maximumSignificantDigits: 2 }),
  );
  return el(
    "span.legend",
    `≤ ${faint}`,
    el("i"),
    `≥ ${strong} in each row of ${exact(fromUnits(axis.height))}`,
  );
}

/** The numbers under the pointer, which is `up` of the way from the lowest price to the highest. */
function readout({ period, step, outages, quotes, trades, axis, sizes }, time, up) {
  const column = Number((time - period.start) / step);
  const began = period.start + BigInt(column) * step;
  const outage = outageAt(outages, time) ?? outageAt(outages, began);
  if (outage) return el("p", describe(outage));
  if (!quotes[column]) return el("p", "no data");
  const line = (name, value, colour = "plain") => [el("dt", name), el(`dd.${colour}`, value)];
  const lines = [line("Time", clock(began, 3))];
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
  lines.push(line("Ask", exact(ask), "ask"), line("Bid", exact(bid), "bid"));
  for (const { side, volume } of trades.filter((trade) => Number(trade.column) === column)) {
    lines.push(line(side === "buy" ? "Bought" : "Sold", exact(volume)));
  }
  return el("dl", lines.flat());
}
