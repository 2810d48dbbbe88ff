// Asks the server to run one of its queries.

import { iso } from "./time.js";

/** The server ends a query after 30 s. */
const TIMEOUT_MS = 40_000;

const inFlight = new Map();

export const toSearchParams = (fields) =>
  new URLSearchParams(
    Object.entries(fields).map(([name, value]) => [name, typeof value === "bigint" ? iso(value) : value]),
  );

/** Gives `{ rows, sql, ms }`, with every number in the rows as a string. Panels that ask the same share one answer. */
export async function ask(name, parameters, signal) {
  const url = `api/${name}?${toSearchParams(parameters)}`;
  let request = inFlight.get(url);
  if (!request || request.signal.aborted)
    inFlight.set(url, (request = { signal, answer: fetchJson(url, signal) }));
  try {
    return await request.answer;
  } finally {
    if (inFlight.get(url) === request) inFlight.delete(url);
  }
}

async function fetchJson(url, signal) {
  const timeout = AbortSignal.timeout(TIMEOUT_MS);
  const reply = await fetch(url, { signal: AbortSignal.any([signal, timeout]) }).catch(() => {
    throw new Error("depthline ui does not answer");
  });
  if (!reply.ok) throw new Error((await reply.text()).trim());
  return reply.json();
}
