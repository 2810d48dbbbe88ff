// Keeps the page in step with its address and with the newest data.

import { ask } from "./api.js";
import { drawBar, initBar } from "./bar.js";
import { BookPage } from "./book.js";
import { least } from "./decimal.js";
import { message } from "./dom.js";
import { Overview } from "./overview.js";
import { SECOND, parseTime } from "./time.js";
import { currentView, destination, go } from "./view.js";

const POLL_MS = 750;
const TIMEOUT_MS = 10_000;
/** A book with no message for this long is down. The server fills in the number. */
const PRESUMED_DOWN = BigInt("{{presumed_down_seconds}}") * SECOND;

const main = document.querySelector("main");
let shown = { key: null, page: null };
let round = 0;

function show(key, create) {
  if (key !== shown.key) {
    shown.page?.panels.forEach((panel) => panel.interrupt());
    shown = { key, page: create() };
    main.replaceChildren(shown.page.element);
  }
  return shown.page;
}

const showMessage = (...lines) => show(lines.join(), () => ({ panels: [], element: message(...lines) }));

function draw(view, store) {
  document.title = view.symbol ? `${view.symbol} · ${view.feed} · Depthline` : "Depthline";
  document.body.dataset.view = location.search;
  let frame = null;
  if (store.failure) {
    showMessage("The books cannot be read", store.failure.message, "Trying again.");
  } else if (!store.latest) {
    showMessage("No books yet", "They appear here once depthline run, demo or replay has stored one.");
  } else if (view.symbol && !store.book.first) {
    showMessage(
      "There is no such book",
      `The feed “${view.feed}” has stored nothing about “${view.symbol}”.`,
    );
  } else {
    const create = () => (view.symbol ? new BookPage() : new Overview());
    frame = show(JSON.stringify([view.feed, view.symbol]), create).draw(view, store);
  }
  drawBar(view, store, frame);
}

/** What is stored: its first and latest time, whether it still grows, its books, and the one on view. */
async function readStore({ feed, symbol, end, at }) {
  const rows = async (name, parameters) =>
    (await ask(name, parameters, AbortSignal.timeout(TIMEOUT_MS))).rows;
  const [[clock], books] = await Promise.all([rows("clock", {}), rows("books", {})]);
  const [now, first, newest] = [clock.now, clock.first, clock.latest].map(parseTime);
  const latest = newest && least(newest, now);
  const [book] =
    symbol && latest ? await rows("book", { feed, symbol, ts: least(at ?? end ?? latest, now) }) : [];
  return {
    now,
    first,
    latest,
    isStopped: Boolean(latest) && now - latest >= PRESUMED_DOWN,
    books,
    book: book && {
      first: parseTime(book.first),
      lastLive: parseTime(book.last_live),
      hasOrders: book.has_orders === "1",
      tradesFeed: book.trades_feed || feed,
    },
  };
}

/** Polls and redraws until a later call takes over. */
async function follow() {
  const own = ++round;
  const view = currentView();
  shown.page?.panels.forEach((panel) => panel.interrupt());
  while (own === round) {
    try {
      const store = await readStore(view);
      if (own === round) draw(view, store);
    } catch (failure) {
      if (own === round) draw(view, { failure, books: [] });
    }
    await new Promise((resume) => setTimeout(resume, POLL_MS));
    await new Promise(requestAnimationFrame); // pauses polling while the tab is hidden
  }
}

addEventListener("popstate", follow);
addEventListener("themechange", () => shown.page?.panels.forEach((panel) => panel.repaint?.()));

addEventListener("click", (event) => {
  const link = event.target.closest("a[href]") ?? event.target.closest("tr")?.querySelector("a[href]");
  const wantsNewTab = event.ctrlKey || event.metaKey || event.shiftKey;
  const isSelecting = event.target !== link && !getSelection().isCollapsed;
  if (!link || wantsNewTab || isSelecting) return;
  event.preventDefault();
  go(destination(link));
});

initBar();
follow();
