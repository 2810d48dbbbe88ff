// Draws a scene on a canvas.

import { aligned, fromUnits, roundStep, toUnits } from "./decimal.js";
import { shortCause } from "./outages.js";
import { COLUMNS } from "./scene.js";
import { fractionOf, timeMarks } from "./time.js";

const TIME_AXIS = 22;
const VOLUME = 44;
const SHADES = 64;
/** The smallest size must still differ from none. */
const FAINTEST = 10;

/** Gives the plot's size in CSS pixels: `heat` is the heatmap's height, and `height` includes the volume. */
export function paint(canvas, scene) {
  const style = getComputedStyle(canvas);
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const ctx = canvas.getContext("2d");
  ctx.scale(devicePixelRatio, devicePixelRatio);
  ctx.font = `11px ${style.fontFamily}`;
  ctx.textBaseline = "middle";

  const height = canvas.clientHeight - TIME_AXIS;
  const heat = height - (scene.trades.length ? VOLUME : 0);
  const { axis } = scene;
  const marks = axis ? priceMarks(axis, heat) : [];
  const width =
    canvas.clientWidth - 16 - Math.max(40, ...marks.map(({ label }) => ctx.measureText(label).width));
  const plot = {
    width,
    height,
    heat,
    ctx,
    colour: (name) => style.getPropertyValue(`--${name}`),
    x: (column) => (column * width) / COLUMNS,
    y: (price) =>
      heat * (1 - (Number(price - axis.low) + Number(axis.tick) / 2) / Number(axis.height) / axis.rows),
  };
  ctx.fillStyle = plot.colour("heat-0");
  const began = Math.max(0, width * fractionOf(scene.period, scene.first));
  ctx.fillRect(began, 0, Math.max(0, width - began), heat);
  if (began > 200) {
    ctx.fillStyle = plot.colour("muted");
    ctx.fillText("before this book's first data", 12, 16);
  }
  if (axis) {
    paintSizes(plot, scene);
    ctx.save();
    ctx.clip(rectangle(0, 0, width, heat));
    paintQuotes(plot, scene);
    paintTrades(plot, scene);
    ctx.restore();
    paintVolume(plot, scene);
  }
  for (const outage of scene.outages) paintOutage(plot, scene.period, outage);
  if (axis) paintLiquidations(plot, scene);
  paintAxes(plot, scene.period, marks);
  return { width, height, heat };
}

function rectangle(...bounds) {
  const path = new Path2D();
  path.rect(...bounds);
  return path;
}

function priceMarks({ low, height, rows }, pixels) {
  const range = height * BigInt(rows);
  const step = roundStep(range / BigInt(Math.max(1, Math.floor(pixels / 40))), height);
  const prices = [];
  for (let price = (low / step + 1n) * step; price < low + range; price += step) prices.push(price);
  const write = aligned(prices.map(fromUnits));
  return prices.map((price) => ({ price, label: write(fromUnits(price)) }));
}

/** The theme's heat colours, blended into `SHADES` pixels. */
function shades(colour) {
  const ctx = new OffscreenCanvas(SHADES, 1).getContext("2d");
  ctx.fillStyle = ctx.createLinearGradient(0, 0, SHADES, 0);
  for (let stop = 0; stop <= 4; stop++) ctx.fillStyle.addColorStop(stop / 4, colour(`heat-${stop}`));
  ctx.fillRect(0, 0, SHADES, 1);
  return new Uint32Array(ctx.getImageData(0, 0, SHADES, 1).data.buffer);
}

function paintSizes({ ctx, width, heat, colour }, { axis, sizes, scale }) {
  const palette = shades(colour);
  const image = new ImageData(COLUMNS, axis.rows);
  const pixels = new Uint32Array(image.data.buffer);
  for (const [row, columns] of sizes) {
    columns.forEach((size, column) => {
      const share = Math.log(size / scale.faint) / Math.log(scale.strong / scale.faint);
      const shade = FAINTEST + Math.round(Math.min(1, Math.max(0, share)) ** 1.35 * (SHADES - 1 - FAINTEST));
      if (size > 0) pixels[(axis.rows - 1 - row) * COLUMNS + column] = palette[shade];
    });
  }
  const cells = new OffscreenCanvas(COLUMNS, axis.rows);
  cells.getContext("2d").putImageData(image, 0, 0);
  ctx.imageSmoothingEnabled = false;
  ctx.drawImage(cells, 0, 0, width, heat);
}

function paintQuotes({ ctx, x, y, colour }, { quotes }) {
  for (const side of ["bid", "ask"]) {
    const line = new Path2D();
    quotes.forEach((quote, column) => {
      if (!quote?.[side]) return;
      const level = y(toUnits(quote[side]));
      line[quotes[column - 1]?.[side] ? "lineTo" : "moveTo"](x(column), level);
      line.lineTo(x(column + 1), level);
    });
    // A halo keeps the line apart from the heat under it.
    Object.assign(ctx, {
      strokeStyle: colour("heat-0"),
      lineWidth: 3.5,
      globalAlpha: 0.6,
      lineJoin: "round",
    }).stroke(line);
    Object.assign(ctx, { strokeStyle: colour(side), lineWidth: 1.5, globalAlpha: 1 }).stroke(line);
  }
}

const takerColour = (colour, side) => colour(side === "buy" ? "bid" : "ask");

/** A dot's area follows its volume. They come largest first, so none hides a smaller one. */
function paintTrades({ ctx, x, y, colour }, { trades, quotes }) {
  for (const { column, side, volume, largest_at } of trades) {
    if (!quotes[column]) continue;
    const radius = Math.max(1.5, 8 * Math.sqrt(volume / trades[0].volume));
    ctx.beginPath();
    ctx.arc(x(Number(column) + 0.5), y(toUnits(largest_at)), radius, 0, 2 * Math.PI);
    Object.assign(ctx, { fillStyle: takerColour(colour, side), globalAlpha: 0.85 }).fill();
    Object.assign(ctx, { strokeStyle: colour("heat-0"), lineWidth: 0.75, globalAlpha: 1 }).stroke();
  }
}

/** Triangles that point the way they push the price. They lie over outages too, since they need no book. */
function paintLiquidations({ ctx, width, heat, x, y, colour }, { liquidations }) {
  ctx.save();
  ctx.clip(rectangle(0, 0, width, heat));
  Object.assign(ctx, { fillStyle: colour("liquidation"), strokeStyle: colour("heat-0"), lineWidth: 1 });
  for (const { column, side, volume, largest_at } of liquidations) {
    const radius = Math.max(4, 9 * Math.sqrt(volume / liquidations[0].volume));
    const [left, top] = [x(Number(column) + 0.5), y(toUnits(largest_at))];
    const tip = side === "buy" ? -radius : radius;
    ctx.beginPath();
    ctx.moveTo(left, top + tip);
    ctx.lineTo(left - radius, top - tip / 2);
    ctx.lineTo(left + radius, top - tip / 2);
    ctx.closePath();
    ctx.fill();
    ctx.stroke();
  }
  ctx.restore();
}

function paintVolume({ ctx, x, height, colour }, { trades }) {
  for (const { column, side, volume } of trades) {
    const length = Math.max(1, (VOLUME / 2 - 2) * Math.sqrt(volume / trades[0].volume));
    ctx.fillStyle = takerColour(colour, side);
    ctx.fillRect(
      x(Number(column)),
      height - VOLUME / 2,
      Math.max(1, x(1) - 1),
      side === "buy" ? -length : length,
    );
  }
}

/** Blank and hatched, and at least two pixels wide however short it was. */
function paintOutage({ ctx, width, height, colour }, period, outage) {
  const left = Math.floor(width * fractionOf(period, outage.start));
  const length = Math.max(2, Math.ceil(width * fractionOf(period, outage.end)) - left);
  ctx.save();
  ctx.clip(rectangle(left, 0, length, height));
  ctx.fillStyle = colour("panel");
  ctx.fillRect(left, 0, length, height);
  ctx.beginPath();
  for (let from = left - (left % 9); from < left + length + height; from += 9) {
    ctx.moveTo(from, 0);
    ctx.lineTo(from - height, height);
  }
  Object.assign(ctx, { strokeStyle: colour("line"), lineWidth: 1 }).stroke();
  ctx.fillStyle = colour(outage.status);
  ctx.fillRect(left, 0, length, 3);
  // A thin one needs more colour to be seen at all.
  ctx.globalAlpha = length < 13 ? 0.3 : 0.07;
  ctx.fillRect(left, 0, length, height);
  ctx.globalAlpha = 1;
  const label = shortCause(outage);
  const fits = ctx.measureText(label).width + 8 < length;
  if (length >= 13) {
    ctx.translate(left + length / 2, fits ? 16 : 10);
    ctx.rotate(fits ? 0 : Math.PI / 2);
    Object.assign(ctx, { textAlign: fits ? "center" : "left", strokeStyle: colour("panel"), lineWidth: 6 });
    ctx.lineJoin = "round";
    ctx.strokeText(label, 0, 0);
    ctx.fillText(label, 0, 0);
  }
  ctx.restore();
}

function paintAxes({ ctx, width, height, heat, y, colour }, period, marks) {
  ctx.fillStyle = colour("line");
  ctx.fillRect(width, 0, 1, height);
  for (const level of new Set([heat, height])) ctx.fillRect(0, level, width, 1);
  ctx.fillStyle = colour("muted");
  for (const { price, label } of marks) {
    if (y(price) < 6) continue;
    ctx.fillRect(width, Math.round(y(price)), 4, 1);
    ctx.fillText(label, width + 8, y(price));
  }
  if (heat < height) ctx.fillText("volume", width + 8, height - VOLUME / 2);
  ctx.textAlign = "center";
  for (const { time, label } of timeMarks(period, Math.max(1, Math.floor(width / 85)))) {
    const left = width * fractionOf(period, time);
    ctx.fillRect(Math.round(left), height, 1, 4);
    if (left > 28) ctx.fillText(label, left, height + 13);
  }
}
