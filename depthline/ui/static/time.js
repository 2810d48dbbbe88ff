// A time is a BigInt of nanoseconds since 1970, which a Number cannot hold. All are shown in UTC.

export const MS = 1_000_000n;
export const SECOND = 1000n * MS;
export const MINUTE = 60n * SECOND;
export const HOUR = 60n * MINUTE;

const TIME_OF_DAY = /(?<minute>\d\d:\d\d)(?::(?<second>\d\d)(?:\.(?<fraction>\d{1,9}))?)?/;
// In an address, an unescaped plus sign arrives as a space.
const OFFSET = / ?(?<sign>[-+ ])(?<hours>\d\d)(?::?(?<minutes>\d\d))?/;
const TIME = new RegExp(
  `^(?<day>\\d{4}-\\d\\d-\\d\\d)(?:[T ]${TIME_OF_DAY.source}(?:${OFFSET.source})?)?(?: ?(?:Z|UTC))?$`,
);

/** Null unless it is a real date, perhaps with a time and an offset from UTC. */
export function parseTime(text) {
  const { day, minute = "00:00", second = "00", fraction = "", ...offset } = TIME.exec(text)?.groups ?? {};
  const zone = offset.sign ? `${offset.sign.trim() || "+"}${offset.hours}:${offset.minutes ?? "00"}` : "Z";
  const ms = Date.parse(`${day}T${minute}:${second}${zone}`);
  // Date reads 31 February as a day in March.
  if (!(ms >= 0) || !new Date(day).toISOString().startsWith(day)) return null;
  return BigInt(ms) * MS + BigInt(fraction.padEnd(9, "0"));
}

const isoWithNanos = (time) =>
  new Date(Number(time / MS)).toISOString().slice(0, 20) + String(time % SECOND).padStart(9, "0");

export const iso = (time) => `${isoWithNanos(time).replace(/\.?0*$/, "")}Z`;
export const day = (time) => isoWithNanos(time).slice(0, 10);
export const clock = (time, places = 0) => isoWithNanos(time).slice(11, places ? 20 + places : 19);
/** With every digit that it has, so that it names the same book wherever it is pasted. */
export const exactTime = (time) => `${day(time)} ${clock(time, time % MS ? 9 : 3)}`;

export function duration(length) {
  const seconds = Number(length) / 1e9;
  if (seconds < 0.001) return "<1 ms";
  if (seconds < 1) return `${Math.floor(seconds * 1000)} ms`;
  if (seconds < 100) return `${seconds.toFixed(seconds < 10 ? 1 : 0)} s`;
  if (seconds < 6000) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} days`;
}

/** Where `time` lies from `start` (0) to `end` (1). */
export const fractionOf = ({ start, end }, time) => Number(time - start) / Number(end - start);

const MARKS = [1n, 2n, 5n, 10n, 15n, 30n]
  .flatMap((n) => [n * SECOND, n * MINUTE])
  .concat([1n, 2n, 3n, 6n, 12n, 24n].map((n) => n * HOUR))
  .sort((a, b) => Number(a - b));

/** At most about `count` round times in a period, each with its label. */
export function timeMarks({ start, end }, count) {
  const step = MARKS.find((mark) => mark * BigInt(count) >= end - start) ?? MARKS.at(-1);
  const marks = [];
  for (let time = (start / step + 1n) * step; time < end; time += step) {
    marks.push({ time, label: clock(time).slice(0, step < MINUTE ? 8 : 5) });
  }
  return marks;
}
