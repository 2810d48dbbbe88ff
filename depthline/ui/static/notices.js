// The lines under the bar, which say why the page may not show the market as it is now.

import { el, update } from "./dom.js";
import { clock, day, duration } from "./time.js";
import { isFollowing, unreadableFields } from "./view.js";

export function drawNotices(view, store) {
  const notices = [
    store.latest && (store.failure || isFollowing(view)) && freshnessNotice(store),
    ...unreadableFields().map(([name, text]) => ["Ignored in the address:", `cannot read ${name}=${text}`]),
  ];
  update(
    document.getElementById("notice"),
    notices.filter(Boolean).map(([title, detail]) => el("p", el("strong", title), ` ${detail}`)),
  );
}

function freshnessNotice({ state, failure, now, latest }) {
  const [age, time] = [duration(now - latest), `${day(latest)} ${clock(latest)} UTC`];
  return {
    late: [`The newest data is ${age} old.`, `It is from ${time}, so no book counts as live.`],
    lagging: [`The pipeline is ${age} behind.`, `Rows are arriving, and have reached ${time}.`],
    stopped: ["No book is live.", `The newest stored message is from ${time}.`],
    disconnected: ["The page is out of date:", `${failure}. Retrying.`],
  }[state];
}
