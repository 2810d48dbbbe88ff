// The heatmap's panel: what pointing, clicking, dragging, scrolling and keys do to it.

import { explanation, legend, readout } from "./annotations.js";
import { fromUnits, most, toUnits } from "./decimal.js";
import { el, update } from "./dom.js";
import { Drag } from "./drag.js";
import { paint } from "./paint.js";
import { Panel } from "./panel.js";
import { COLUMNS, focusOf, loadScene } from "./scene.js";
import { MS, fractionOf, day } from "./time.js";
import { ZOOM, choice, currentView, go } from "./view.js";

const WHEEL_PAUSE_MS = 250;
/** The share of the prices in view by which a key pans. */
const KEY_PAN = 0.1;

export class Heatmap extends Panel {
  #canvas = el("canvas", {
    tabindex: "0",
    role: "img",
    "aria-label": "Resting size by price and time. Left and right move the moment; up and down, the prices.",
  });
  #marker = el("div.marker", { hidden: "" });
  #crosshair = el("div.crosshair", { hidden: "" });
  #readout = el("div.readout", { hidden: "" });
  #key = el("div.key");
  #note = el("p.note");
  #drag = new Drag(this.#canvas, {
    onClick: (event) => this.#click(this.#position(event)),
    onDrop: (distance) => this.#drop(distance),
  });
  #pointer = null;
  #frame = null;
  #drawn = null;
  #wheeled = 0;

  constructor() {
    super("heatmap", "Liquidity");
    this.body.append(this.#canvas, this.#marker, this.#crosshair, this.#note, this.#readout);
    this.body.before(this.#key);
    new ResizeObserver(() => this.repaint()).observe(this.#canvas);
    this.#canvas.onpointermove = (event) => this.#point(this.#position(event));
    // A finger leaves as it lifts, and its readout stays.
    this.#canvas.onpointerleave = (event) => event.pointerType !== "touch" && this.#point(null);
    this.#canvas.onpointercancel = () => this.#point(null);
    this.#canvas.onkeydown = (event) => this.#press(event);
    this.#canvas.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
  }

  draw(view, book, frame) {
    this.#frame = frame;
    this.#mark();
    const isFitted = !view.zoom && !view.price;
    this.#canvas.classList.toggle("pannable", !isFitted);
    // While it follows the market, the picture only changes with each new column.
    const end = frame.isOver || view.end ? frame.end : null;
    const subject = [frame.start, frame.step, end, view.zoom, view.price, focusOf(view), book.tradesFeed];
    this.load(subject, async (ask) => {
      const scene = await loadScene(ask, view, book, frame);
      this.#drawn = { scene, frame };
      this.repaint();
      update(this.caption, el("span", `${day(frame.ts)} UTC${book.isImported ? ", imported" : ""}`));
      update(this.#key, legend(scene));
      update(this.#note, explanation(scene, frame, view));
    }).then(() => this.element.ariaBusy === "false" && this.#release());
    this.tools.dataset.view = location.search;
    update(
      this.tools,
      el(
        "nav.choices",
        choice("−", zoomed(view, -1), { title: "Show more prices" }),
        choice(
          "Fit",
          { ...view, zoom: null, price: null },
          { chosen: isFitted, title: "Fit the prices to the market" },
        ),
        choice("+", zoomed(view, 1), { title: "Show fewer prices" }),
      ),
    );
  }

  repaint() {
    if (!this.#drawn || !this.#canvas.clientHeight) return;
    this.#drawn.plot = paint(this.#canvas, this.#drawn.scene);
    // The legs' panel aligns its strips with the time axis, which is `--width` long.
    this.element.parentElement.style.setProperty("--width", `${this.#drawn.plot.width}px`);
    this.element.style.setProperty("--height", `${this.#drawn.plot.height}px`);
    this.#mark();
    this.#point(this.#pointer);
  }

  #release() {
    this.#drag.release();
    this.#point(this.#pointer);
  }

  /** Shows which moment the ladder is at, if one was chosen. */
  #mark() {
    const { at } = currentView();
    const share = at && this.#drawn ? fractionOf(this.#drawn.scene.period, at) : -1;
    this.#marker.hidden = share < 0 || share > 1;
    this.#marker.style.setProperty("--share", share);
  }

  #timeUnder({ x }) {
    const { scene, plot, frame } = this.#drawn ?? {};
    if (!plot || x < 0 || x >= plot.width) return null;
    const time = scene.period.start + lengthOf(scene, x / plot.width);
    return time < frame.ts ? time : frame.ts;
  }

  #click(pointer) {
    this.#point(pointer);
    const at = this.#timeUnder(pointer);
    const { span, ts } = this.#drawn?.frame ?? {};
    if (at) go({ ...currentView(), span, end: ts, at });
  }

  #drop({ x, y }) {
    const { plot } = this.#drawn ?? {};
    if (plot && x) this.#panTime(-x / plot.width);
    else if (plot && y && this.#drawn.scene.axis) this.#panPrices(y / plot.heat);
    else this.#release();
  }

  /** Moves the period later by a share of its length. A moment that leaves it is dropped. */
  #panTime(share) {
    const { scene, frame } = this.#drawn;
    const by = lengthOf(scene, share);
    const [start, end] = [frame.start + scene.step + by, frame.ts + by];
    const { at, ...view } = currentView();
    go({ ...view, span: frame.span, end, at: start <= at && at <= end ? at : null });
  }

  /** Moves the prices in view up by a share of their range. */
  #panPrices(share) {
    const { centre, height, rows } = this.#drawn.scene.axis;
    const view = currentView();
    const from = view.price ? toUnits(view.price) : (centre / height) * height;
    const price = fromUnits(most(height, from + height * BigInt(Math.round(share * rows))));
    go({ ...view, price }, { replace: Boolean(view.price) });
  }

  #press(event) {
    const across = { ArrowLeft: -1n, ArrowRight: 1n }[event.key];
    const up = this.#drawn?.scene.axis && { ArrowUp: 1, ArrowDown: -1 }[event.key];
    if (!(across || up) || event.altKey) return;
    event.preventDefault();
    if (across) this.#step(across * (event.shiftKey ? 10n : 1n));
    else this.#panPrices(up * (event.shiftKey ? 1 : KEY_PAN));
  }

  #step(columns) {
    const { span, step, start, ts } = this.#frame;
    const view = currentView();
    const at = (view.at ?? this.#frame.at) + columns * step;
    go({ ...view, span, end: start <= at && at <= ts ? ts : null, at }, { replace: true });
  }

  #wheel(event) {
    event.preventDefault();
    if (!event.deltaY || event.timeStamp - this.#wheeled < WHEEL_PAUSE_MS) return;
    this.#wheeled = event.timeStamp;
    go(zoomed(currentView(), -Math.sign(event.deltaY)), { replace: true });
  }

  /** Where a pointer's event lies on the plot, wherever a drag has left the canvas. */
  #position({ clientX, clientY }) {
    const { left, top } = this.body.getBoundingClientRect();
    return { x: clientX - left, y: clientY - top };
  }

  #point(pointer) {
    this.#pointer = pointer;
    const time = pointer && !this.#drag.isDisplaced && this.#timeUnder(pointer);
    this.#crosshair.hidden = this.#readout.hidden = !time;
    if (!time) return;
    const { scene, plot } = this.#drawn;
    const { x, y } = pointer;
    update(this.#readout, readout(scene, time, 1 - y / plot.heat));
    const { offsetWidth: width, offsetHeight: height } = this.#readout;
    this.#crosshair.style.cssText = `--x: ${x}px; --y: ${y}px`;
    this.#readout.style.left = `${Math.max(0, x + width + 14 < plot.width ? x + 14 : x - width - 14)}px`;
    this.#readout.style.top = `${Math.max(0, y + height + 14 < plot.height ? y + 14 : y - height - 14)}px`;
  }
}

/** A share of the period, in whole milliseconds. */
const lengthOf = ({ step }, share) => BigInt(Math.floor(Number(step / MS) * COLUMNS * share)) * MS;

const zoomed = (view, by) => ({
  ...view,
  zoom: Math.min(ZOOM.closest, Math.max(ZOOM.widest, (view.zoom ?? 0) + by)),
});
