// Keeps the page in step with its address and with the newest data.

import { drawBar, initBar } from "./bar.js";
import { BookPage } from "./book.js";
import { message } from "./dom.js";
import { drawNotices } from "./notices.js";
import { Overview } from "./overview.js";
import { readStore } from "./store.js";
import { bookKey, currentView, destination, go, isFollowing } from "./view.js";

const POLL_MS = 750;
/** After this long without an answer, the page says that it is out of date. */
const OVERDUE_MS = 4000;

const main = document.querySelector("main");
let shown = { key: null, page: null };
/** The last store that was read, and for which book. */
let known = { key: null, store: null };
let round = 0;

const interrupt = () => shown.page?.panels.forEach((panel) => panel.interrupt());

function show(key, create) {
  if (key !== shown.key) {
    interrupt();
    shown = { key, page: create() };
    main.replaceChildren(shown.page.element);
  }
  return shown.page;
}

const showMessage = (...lines) => show(lines.join(), () => ({ panels: [], element: message(...lines) }));

function draw(view, store) {
  document.title = view.symbol ? `${view.symbol} · ${view.feed} · Depthline` : "Depthline";
  document.body.dataset.view = location.search;
  main.dataset.state = store.state ?? "";
  let frame = null;
  if (store.failure && !store.latest) {
    showMessage("The books cannot be read", store.failure, "Retrying.");
  } else if (!store.latest) {
    showMessage(
      "No books yet",
      "They appear here once depthline run, backfill, import or replay stores one.",
    );
  } else if (view.symbol && !store.book.first) {
    showMessage(
      "There is no such book",
      `The feed “${view.feed}” has stored nothing about “${view.symbol}”.`,
    );
  } else {
    const create = () => (view.symbol ? new BookPage() : new Overview());
    frame = show(bookKey(view), create).draw(view, store);
  }
  drawBar(view, store, frame);
  drawNotices(view, store);
}

/** A failed poll keeps what is on the page, and marks it as out of date. */
function drawFailure(view, failure) {
  const store = known.key === bookKey(view) ? known.store : { books: [] };
  draw(view, { ...store, state: "disconnected", failure });
}

/** Polls and redraws until a later call takes over. */
async function follow() {
  const own = ++round;
  const view = currentView();
  const isOwn = () => own === round;
  interrupt();
  // A chosen moment need not wait for the poll.
  if (known.key === bookKey(view) && !isFollowing(view)) draw(view, known.store);
  while (isOwn()) {
    const overdue = setTimeout(
      () => isOwn() && drawFailure(view, "depthline ui is slow to answer"),
      OVERDUE_MS,
    );
    try {
      const store = await readStore(view);
      if (!isOwn()) return;
      known = { key: bookKey(view), store };
      draw(view, store);
    } catch (error) {
      if (isOwn()) drawFailure(view, error.message);
    } finally {
      clearTimeout(overdue);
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
