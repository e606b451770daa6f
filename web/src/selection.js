// Picks the rows to show from those that the page holds: by the filter's words, and in the order of a column.
// There may be 250,000 of them and they are picked from at each redraw, so they are never all sorted.

import { isNumber, termOf } from "./terms.js";

/**
 * @import {Entry} from "./bag.js"
 * @import {Term} from "./types.js"
 * @typedef {{variable: string, descending: boolean}} Order
 * @typedef {{variable: string, rank: number, value: number | string}} SortKey
 */

/** The longest that rows are prepared without letting the browser draw. */
const SLICE = 30;

/**
 * Numbers come first, then times, then all else by its text. An unbound cell comes last.
 * @param {Term | undefined} term @param {string} variable @returns {SortKey}
 */
function sortKey(term, variable) {
  if (!term) return { variable, rank: 3, value: 0 };
  if (isNumber(term)) return { variable, rank: 0, value: Number(term.value) };
  const time = term.datatype?.endsWith("#dateTime") ? Date.parse(term.value) : NaN;
  return Number.isNaN(time) ? { variable, rank: 2, value: term.value } : { variable, rank: 1, value: time };
}

/** Compares entries that have their keys. @param {Order} order @returns {(a: Entry, b: Entry) => number} */
function comparison({ descending }) {
  return (first, second) => {
    const [a, b] = /** @type {SortKey[]} */ ([first.sortKey, second.sortKey]);
    if (a.rank !== b.rank) return a.rank - b.rank;
    if (a.value === b.value) return 0;
    return a.value < b.value === descending ? 1 : -1;
  };
}

export class Selection {
  /** In lower case. @type {string[]} */
  words = [];
  /** @type {Order | null} */
  order = null;
  #variables;
  #shorten;

  /** @param {string[]} variables @param {(term: Term) => string} shorten */
  constructor(variables, shorten) {
    this.#variables = variables;
    this.#shorten = shorten;
  }

  /** Gives an entry the text and the key that are needed of it. @param {Entry} entry */
  #complete(entry) {
    if (this.words.length > 0 && entry.text === undefined) {
      const terms = this.#variables.map((variable) => termOf(entry.row, variable));
      entry.text = terms.reduce((text, term) => (term ? `${text}${this.#shorten(term)} ` : text), "").toLowerCase();
    }
    const variable = this.order?.variable;
    if (variable !== undefined && entry.sortKey?.variable !== variable) {
      entry.sortKey = sortKey(termOf(entry.row, variable), variable);
    }
  }

  /** Does a slice of the work that `pick` would otherwise do at once. Says if all is done. @param {Entry[]} entries */
  prepare(entries) {
    if (this.words.length === 0 && !this.order) return true;
    let deadline = Infinity;
    for (let at = 0; at < entries.length; at++) {
      const { text, sortKey } = entries[at];
      const lacksKey = this.order && sortKey?.variable !== this.order.variable;
      if (!lacksKey && (this.words.length === 0 || text !== undefined)) continue;
      if (deadline === Infinity) deadline = performance.now() + SLICE;
      else if (at % 256 === 0 && performance.now() > deadline) return false;
      this.#complete(entries[at]);
    }
    return true;
  }

  /**
   * The first `limit` entries that pass the filter. `matching` counts all that do, and is null with no filter.
   * @param {Entry[]} entries In reverse order of display. @param {number} limit @param {boolean} withGone
   */
  pick(entries, limit, withGone) {
    const compare = this.order && comparison(this.order);
    const seesAll = this.words.length > 0 || compare;
    /** @type {Entry[]} */
    const shown = [];
    /** Once `limit` entries are known, only one that comes before the last of them is of use. @type {Entry | null} */
    let last = null;
    let passed = 0;
    for (let at = entries.length - 1; at >= 0 && (seesAll || passed < limit); at--) {
      const entry = entries[at];
      if (entry.gone && !withGone) continue;
      this.#complete(entry);
      if (!this.words.every((word) => entry.text?.includes(word))) continue;
      passed += 1;
      if (compare ? last && compare(entry, last) >= 0 : passed > limit) continue;
      shown.push(entry);
      if (compare && shown.length >= 2 * limit) {
        shown.sort(compare).splice(limit);
        last = shown[limit - 1];
      }
    }
    if (compare) shown.sort(compare).splice(limit);
    return { shown, matching: this.words.length > 0 ? passed : null };
  }
}
