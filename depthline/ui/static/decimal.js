// Prices and sizes arrive as strings and are computed as BigInt counts of 10^-18. Floats only place pixels.

const PLACES = 18;

export const isDecimal = (text) => /^\d{1,20}(\.\d{1,18})?$/.test(text);

export function toUnits(text) {
  const [whole, fraction = ""] = text.split(".");
  return BigInt(whole + fraction.padEnd(PLACES, "0"));
}

export function fromUnits(units) {
  const digits = units.toString().padStart(PLACES + 1, "0");
  return `${digits.slice(0, -PLACES)}.${digits.slice(-PLACES)}`.replace(/\.?0*$/, "");
}

/** With thousands marked, and padded with zeros to `places`. It never drops a digit. */
export function exact(text, places = 0) {
  if (text === null) return "–";
  const [whole, fraction = ""] = text.split(".");
  const padded = fraction.padEnd(places, "0");
  return whole.replace(/\B(?=(\d{3})+$)/g, ",") + (padded && `.${padded}`);
}

/** Writes these numbers with their points in line. */
export function aligned(texts) {
  const places = Math.max(0, ...texts.map((text) => text?.split(".")[1]?.length ?? 0));
  return (text) => exact(text, places);
}

/** The smallest of 1, 2, 5, 10, 20... times `unit` that reaches `least`. */
export function roundStep(least, unit) {
  for (let power = unit; ; power *= 10n) {
    const step = [power, 2n * power, 5n * power].find((candidate) => candidate >= least);
    if (step) return step;
  }
}

export const gcd = (a, b) => (b ? gcd(b, a % b) : a);
export const least = (...values) => values.reduce((a, b) => (b < a ? b : a));
export const most = (...values) => values.reduce((a, b) => (b > a ? b : a));

export function spread(bid, ask) {
  const [low, high] = [toUnits(bid), toUnits(ask)];
  return { size: fromUnits(high - low), bps: ((2e4 * Number(high - low)) / Number(high + low)).toFixed(2) };
}
