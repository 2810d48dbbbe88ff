// A titled box that loads its own data, and shows the SQL that it ran.

import { ask } from "./api.js";
import { el, message, plural, update } from "./dom.js";

const RECHECK_MS = 10_000;
/** The content fades once the request that will replace it has taken this long. */
const OVERDUE_MS = 5000;

export class Panel {
  #request = null;
  #started = 0;
  #last = null;
  #isOutdated = true;
  #sql = el("div.sql", { hidden: "" });
  #error = el("div.error", { role: "alert" });

  constructor(name, title) {
    const toggle = el("button", { "aria-expanded": "false", title: "Show the SQL behind this panel" }, "SQL");
    toggle.onclick = () => {
      this.#sql.hidden = !this.#sql.hidden;
      toggle.ariaExpanded = String(!this.#sql.hidden);
    };
    this.#sql.onclick = copySql;
    this.caption = el("span.caption");
    this.tools = el("span.tools");
    this.body = el("div.body");
    this.element = el(
      "section.panel",
      { id: name, "aria-label": title, "aria-busy": "true" },
      el("header", el("h2", title), this.caption, this.tools, toggle),
      this.body,
      this.#error,
      this.#sql,
    );
  }

  /**
   * Runs `task(ask)`, which queries and then draws. `subject` lists all that its answers depend on.
   * A slow panel waits as long as it ran before it reloads. An unchanged one polls for late rows rarely.
   */
  async load(subject, task) {
    const key = JSON.stringify(subject, (_, value) => (typeof value === "bigint" ? String(value) : value));
    const isChanged = key !== this.#last?.key;
    if (this.#request) {
      if (isChanged && performance.now() - this.#started > OVERDUE_MS) this.element.ariaBusy = "true";
      return;
    }
    const isUrgent = this.#isOutdated && isChanged;
    this.element.ariaBusy = String(isUrgent);
    this.#isOutdated = false;
    if (!isUrgent && !this.#isRefreshDue(isChanged)) return;

    const { signal } = (this.#request = new AbortController());
    this.#started = performance.now();
    const answers = [];
    let failure = null;
    try {
      await task(async (name, parameters) => {
        const place = answers.push(null) - 1;
        answers[place] = await ask(name, parameters, signal);
        signal.throwIfAborted();
        return answers[place].rows;
      });
    } catch (error) {
      failure = error;
    }
    if (signal.aborted) return;
    if (!failure) this.element.dataset.view = location.search; // what its links were drawn for
    this.#request = null;
    const ended = performance.now();
    this.#last = { key: failure ? null : key, ended, took: ended - this.#started };
    this.element.ariaBusy = "false";
    update(this.#error, failure && message("This could not be loaded", failure.message, "Retrying."));
    // A task's last query is its main one.
    this.#showSql(answers.filter(Boolean).reverse());
  }

  /** Drops what is being loaded, as the view has changed. */
  interrupt() {
    this.#request?.abort();
    this.#request = null;
    this.#isOutdated = true;
    this.element.ariaBusy = "true";
  }

  #isRefreshDue(isChanged) {
    const { took, ended } = this.#last;
    return performance.now() - ended >= (isChanged ? took : RECHECK_MS + 20 * took);
  }

  #showSql(answers) {
    const query = ({ sql, rows, ms }) =>
      el("div", el("p", `${plural(rows.length, "row")} in ${ms} ms`, el("button", "Copy")), el("pre", sql));
    update(this.#sql, answers.map(query));
  }
}

function copySql({ target }) {
  if (!target.matches("button")) return;
  const sql = target.closest("div").querySelector("pre");
  getSelection().selectAllChildren(sql);
  // Unlike the clipboard API, this also works over plain HTTP.
  target.textContent = document.execCommand("copy") ? "Copied" : "Selected";
}
