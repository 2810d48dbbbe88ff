// The top bar: which book, which time, and how fresh the data is.

import { badge, el, update } from "./dom.js";
import { duration, exactTime, parseTime } from "./time.js";
import { SPANS, bookKey, choice, currentView, go, isFollowing, withBook } from "./view.js";

const part = (id) => document.getElementById(id);
let drawnTime = null;

export function initBar() {
  const root = document.documentElement;
  const systemIsDark = matchMedia("(prefers-color-scheme: dark)");
  const setTheme = (theme = localStorage.theme ?? (systemIsDark.matches ? "dark" : "light")) => {
    root.dataset.theme = theme;
    dispatchEvent(new Event("themechange"));
  };
  setTheme();
  systemIsDark.onchange = () => setTheme();
  part("theme").onclick = () =>
    setTheme((localStorage.theme = root.dataset.theme === "dark" ? "light" : "dark"));

  part("books").onchange = ({ target }) => go(withBook(currentView(), JSON.parse(target.value)));

  addEventListener("keydown", ({ key, target }) => {
    if (key === "Escape" && !target.matches("input")) go({ ...currentView(), end: null, at: null });
  });

  const moment = part("moment");
  moment.oninput = () => moment.setCustomValidity("");
  moment.onkeydown = ({ key }) => {
    if (key !== "Enter") return;
    const [time, view] = [parseTime(moment.value.trim()), currentView()];
    moment.setCustomValidity(
      time ? "" : "Write a time such as 2026-05-05 17:39:16, in UTC or with an offset",
    );
    if (moment.reportValidity()) go(view.symbol ? { ...view, at: time, end: null } : { ...view, end: time });
  };
}

/** `frame` is the period on show, if any. */
export function drawBar(view, store, frame) {
  drawBooks(view, store.books);
  update(part("spans"), frame && spanChoices(view, frame));
  update(part("travel"), frame && navigationChoices(view, store, frame));
  drawTime(view.at ?? view.end);
  drawFreshness(view, store);
}

/** Only a change of view overwrites the box, so that it can be typed in. */
function drawTime(time) {
  if (time === drawnTime) return;
  drawnTime = time;
  part("moment").value = time ? exactTime(time) : "";
  part("moment").setCustomValidity("");
}

function drawBooks(view, books) {
  const select = part("books");
  const option = (book) => el("option", { value: bookKey(book) }, `${book.symbol} · ${book.feed}`);
  update(select, el("option", { value: bookKey({}) }, "All books"), books.map(option));
  // Setting it needlessly would move the highlight in an open list.
  if (select.value !== bookKey(view)) select.value = bookKey(view);
}

const spanChoices = (view, { span }) =>
  [...SPANS.keys()].map((name) => choice(name, { ...view, span: name }, { chosen: name === span }));

function navigationChoices(view, { latest }, { span, ts }) {
  const half = SPANS.get(span) / 2n;
  return [
    choice("‹", { ...view, span, end: ts - half, at: null }, { title: "Earlier" }),
    choice("›", { ...view, span, end: ts + half < latest ? ts + half : null, at: null }, { title: "Later" }),
    choice(
      "Latest",
      { ...view, end: null, at: null },
      { chosen: isFollowing(view), title: "Follow the newest data" },
    ),
  ];
}

function drawFreshness(view, { now, latest, state, failure }) {
  const label = !isFollowing(view) && !failure ? "history" : state === "current" ? "following" : state;
  const age = latest && !failure && el("span.age", `newest data ${duration(now - latest)} old`);
  update(part("pulse"), age, label && badge(label));
}
