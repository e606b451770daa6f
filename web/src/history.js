// The rows that have come and gone since the view was opened, newest first.

import { emptyState, fill, h } from "./dom.js";
import { clock } from "./format.js";
import { termCell } from "./table.js";
import { inFull, termOf } from "./terms.js";

/**
 * @import {Changes, Row, Term, Why} from "./types.js"
 * @typedef {{row: Row, key: string, time: number, cause: string, added: boolean, why?: Why}} Change
 */

export const MOST_CHANGES = 300;

export class History {
  element = h("div", { class: "history" });
  /** Oldest first. @type {Change[]} */
  #changes = [];
  #body = h("tbody");
  /** @type {WeakMap<Change, HTMLElement>} */
  #rows = new WeakMap();
  #table;
  #variables;
  #shorten;
  #choose;

  /** @param {string[]} variables @param {(term: Term) => string} shorten @param {(change: Change) => void} choose */
  constructor(variables, shorten, choose) {
    this.#variables = variables;
    this.#shorten = shorten;
    this.#choose = choose;
    const head = h(
      "tr",
      {},
      h("th", { class: "change", scope: "col" }, "Change"),
      ...variables.map((variable) => h("th", { class: "variable", scope: "col" }, `?${variable}`)),
      h("th", { class: "time", scope: "col" }, "Time"),
    );
    this.#table = h("table", { class: "rows", "aria-label": "Changes" }, h("thead", {}, head), this.#body);
    this.#table.style.setProperty("--columns", String(variables.length + 2));
  }

  /** @param {Row} row */
  #key(row) {
    const terms = this.#variables.map((variable) => termOf(row, variable));
    return terms.map((term) => (term ? inFull(term) : "")).join("\t");
  }

  /** @param {Changes} event */
  record({ time, cause, added, removed, why }) {
    // A row that leaves is explained by the witness that it came with.
    const explained = why && removed.length > 0 ? this.#changes.filter((change) => change.why) : [];
    const earlier = new Map(explained.map((change) => [change.key, change.why]));
    for (const row of removed.slice(0, MOST_CHANGES)) {
      const key = why ? this.#key(row) : "";
      this.#changes.push({ row, key, time, cause, added: false, why: earlier.get(key) });
    }
    for (const [index, row] of added.slice(0, MOST_CHANGES).entries()) {
      this.#changes.push({ row, key: why ? this.#key(row) : "", time, cause, added: true, why: why?.[index] });
    }
    this.#changes.splice(0, this.#changes.length - MOST_CHANGES);
  }

  /** Returns how many changes are listed. @param {string[]} words Those that a row's text must have. */
  show(words) {
    const rows = this.#changes.map((change) => this.#rows.get(change) ?? this.#build(change)).reverse();
    const listed = rows.filter((row) => words.every((word) => row.textContent?.toLowerCase().includes(word)));
    // Rows that stay are left in place, so that they keep the focus.
    const wanted = new Set(/** @type {Element[]} */ (listed));
    for (const row of [...this.#body.children].filter((child) => !wanted.has(child))) row.remove();
    let next = this.#body.firstElementChild;
    for (const row of listed) {
      if (row === next) next = row.nextElementSibling;
      else this.#body.insertBefore(row, next);
    }
    if (rows.length === 0) fill(this.element, emptyState("No changes yet", "Rows that come and go are listed here."));
    else if (!this.#table.parentNode) fill(this.element, this.#table);
    return listed.length;
  }

  /** @param {Change} change */
  #build(change) {
    const { added, cause, time } = change;
    const verb = added ? "+ added" : cause === "expiry" ? "− expired" : "− removed";
    const when = clock(time);
    const row = h(
      "tr",
      { tabindex: 0 },
      h("td", { class: `change ${added ? "added" : "removed"}` }, verb),
      ...this.#variables.map((variable) => termCell(termOf(change.row, variable), this.#shorten)),
      h("td", { class: when.length > 10 ? "time dated" : "time" }, when),
    );
    const choose = () => {
      for (const other of this.#body.children) other.ariaCurrent = other === row ? "true" : null;
      this.#choose(change);
    };
    row.addEventListener("click", choose);
    row.addEventListener("keydown", (event) => event.key === "Enter" && choose());
    this.#rows.set(change, row);
    return row;
  }
}
