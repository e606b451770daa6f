// The table of rows. It changes only the rows that differ, so that focus and selection survive, new rows
// flash, and rows that have left fade out where they stood.

import { h, setText } from "./dom.js";
import { clip, clock } from "./format.js";
import { inFull, isNumber, termOf } from "./terms.js";

/**
 * @import {Entry} from "./bag.js"
 * @import {Order} from "./selection.js"
 * @import {Term} from "./types.js"
 */

/** As long as the animations in answer.css. */
const FADE = 1200;
/** In a burst, the rest go at once, or they would crowd out the rows that hold. */
const MOST_FADING = 40;
const LONGEST_CELL = 400;

/**
 * @typedef {object} Columns
 * @property {string[]} variables
 * @property {(term: Term) => string} shorten
 * @property {boolean} ranked Rows are numbered, and none lingers to confuse the ranking.
 * @property {string} timeTitle The heading over the rows' times; empty for no such column.
 */

/**
 * An IRI that no prefix shortens is told by its end, so if it doesn't fit it loses its start.
 * @param {Term | undefined} term @param {(term: Term) => string} shorten
 */
export function termCell(term, shorten) {
  if (!term) return h("td", { class: "unbound", title: "unbound" });
  const text = shorten(term);
  const title = clip(inFull(term), LONGEST_CELL);
  if (term.type === "uri" && text.startsWith("<")) {
    const end = text.length > LONGEST_CELL ? `…${text.slice(-LONGEST_CELL)}` : text;
    return h("td", { class: "uri whole", title }, h("bdi", {}, end));
  }
  return h("td", { class: isNumber(term) ? "number" : term.type, title }, clip(text, LONGEST_CELL));
}

/**
 * The headings of the variables' columns. Each press on one goes on to rising order, falling order, and none.
 * @param {string[]} variables @param {(order: Order | null) => void} sort
 */
function sortingHeadings(variables, sort) {
  const headings = variables.map((variable) => {
    const press = h("button", { type: "button", title: "Sort by this column" }, `?${variable}`);
    const heading = h("th", { class: "variable", scope: "col" }, press);
    press.addEventListener("click", () => {
      const next = { none: "ascending", ascending: "descending" }[heading.ariaSort ?? "none"] ?? null;
      for (const other of headings) other.ariaSort = other === heading ? next : null;
      sort(next ? { variable, descending: next === "descending" } : null);
    });
    return heading;
  });
  return headings;
}

export class Table {
  #body = h("tbody");
  /** @type {Map<Entry, HTMLTableRowElement>} */
  #rows = new Map();
  /** @type {WeakMap<Element, Entry>} */
  #entries = new WeakMap();
  /** @type {Set<Element>} */
  #fading = new Set();
  /** @type {Entry | null} */
  #selected = null;
  #columns;

  /** @param {Columns} columns @param {(entry: Entry) => void} choose @param {(order: Order | null) => void} sort */
  constructor(columns, choose, sort) {
    this.#columns = columns;
    const head = h(
      "tr",
      {},
      columns.ranked && h("th", { class: "rank", scope: "col" }, "#"),
      ...sortingHeadings(columns.variables, sort),
      columns.timeTitle && h("th", { class: "time", scope: "col" }, columns.timeTitle),
    );
    this.element = h("table", { class: "rows", "aria-label": "Rows" }, h("thead", {}, head), this.#body);
    this.element.style.setProperty("--columns", String(columns.variables.length));

    const rowOf = (/** @type {Event} */ event) => /** @type {Element} */ (event.target).closest("tr");
    const open = (/** @type {Event} */ event) => {
      const entry = this.#entries.get(rowOf(event) ?? this.#body);
      if (!entry) return;
      this.select(entry);
      choose(entry);
    };
    this.#body.addEventListener("click", open);
    this.#body.addEventListener("focusin", (event) => this.#setTabStop(rowOf(event)));
    this.#body.addEventListener("keydown", (event) => {
      const rows = [...this.#rows.values()];
      const at = rows.findIndex((row) => row === event.target);
      const to = { ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: rows.length - 1 }[event.key];
      if (to !== undefined) rows[to]?.focus();
      else if (event.key === "Enter" || event.key === " ") open(event);
      else return;
      event.preventDefault();
    });
  }

  /** @param {Entry | null} entry */
  select(entry) {
    this.#selected = entry;
    for (const [other, row] of this.#rows) row.ariaCurrent = other === entry ? "true" : null;
  }

  /** @param {Entry[]} entries @param {boolean} animate */
  show(entries, animate) {
    const focused = document.activeElement;
    const focusedAt = [...this.#rows.values()].findIndex((row) => row === focused);
    const wanted = new Set(entries);
    for (const [entry, row] of this.#rows) {
      if (!wanted.has(entry)) this.#dismiss(row, animate && entry.gone && !this.#columns.ranked);
    }
    this.#rows = new Map(entries.map((entry) => [entry, this.#rows.get(entry) ?? this.#build(entry, animate)]));

    const rows = [...this.#rows.values()];
    let next = this.#body.firstElementChild;
    rows.forEach((row, index) => {
      while (next && this.#fading.has(next)) next = next.nextElementSibling;
      if (row === next) next = next.nextElementSibling;
      else this.#body.insertBefore(row, next);
      if (this.#columns.ranked) setText(row.cells[0], String(index + 1));
    });
    if (focusedAt >= 0) {
      const heir = rows.find((row) => row === focused) ?? rows[Math.min(focusedAt, rows.length - 1)];
      heir?.focus({ preventScroll: true });
    } else {
      this.#setTabStop(rows.find((row) => row.ariaCurrent) ?? rows[0]);
    }
  }

  /** The table is one stop for Tab; the arrow keys move within it. @param {HTMLElement | null | undefined} row */
  #setTabStop(row) {
    if (row?.tabIndex === 0) return;
    this.#body.querySelector('[tabindex="0"]')?.setAttribute("tabindex", "-1");
    row?.setAttribute("tabindex", "0");
  }

  /** @param {HTMLElement} row @param {boolean} fade */
  #dismiss(row, fade) {
    this.#entries.delete(row);
    if (!fade || this.#fading.size >= MOST_FADING) return row.remove();
    row.className = "leaving";
    row.ariaHidden = "true";
    this.#fading.add(row);
    setTimeout(() => {
      this.#fading.delete(row);
      row.remove();
    }, FADE);
  }

  /** @param {Entry} entry @param {boolean} flash */
  #build(entry, flash) {
    const { variables, shorten, ranked, timeTitle } = this.#columns;
    const time = entry.time === null ? "earlier" : clock(entry.time);
    const row = h(
      "tr",
      { tabindex: -1, class: flash && "arriving", "aria-current": entry === this.#selected && "true" },
      ranked && h("td", { class: "rank" }),
      ...variables.map((variable) => termCell(termOf(entry.row, variable), shorten)),
      timeTitle && h("td", { class: time.length > 10 ? "time dated" : "time" }, time),
    );
    // A row that is moved would otherwise flash again.
    row.addEventListener("animationend", () => row.classList.remove("arriving"), { once: true });
    this.#entries.set(row, entry);
    return row;
  }
}
