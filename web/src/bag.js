// The rows that the page holds. It is a bag: a row that is there twice has two entries.
// An entry keeps its identity for as long as its row stays, even across snapshots, so the table can tell
// what came and went.

import { inFull, termOf } from "./terms.js";

/**
 * @import {SortKey} from "./selection.js"
 * @import {Row, Why} from "./types.js"
 */

/**
 * @typedef {object} Entry
 * @property {Row} row
 * @property {string} key The same for equal rows.
 * @property {number | null} time When it was added, if the page saw that.
 * @property {boolean} gone
 * @property {Why} [why] The evidence that it came with, if the query has `WITNESSES`.
 * @property {string} [text] What the filter searches, once it has.
 * @property {SortKey} [sortKey] What it was last sorted by.
 */

export class Bag {
  /** In reverse order of display. Those that are gone are swept out now and then. @type {Entry[]} */
  entries = [];
  size = 0;
  /** @type {Map<string, Entry[]>} */
  #byKey = new Map();
  #variables;

  /** @param {string[]} variables */
  constructor(variables) {
    this.#variables = variables;
  }

  /** @param {Row} row */
  #key(row) {
    const terms = this.#variables.map((variable) => termOf(row, variable));
    return terms.map((term) => (term ? inFull(term) : "")).join("\t");
  }

  /** @param {Entry} entry */
  #insert(entry) {
    const equals = this.#byKey.get(entry.key);
    if (equals) equals.push(entry);
    else this.#byKey.set(entry.key, [entry]);
    this.entries.push(entry);
    this.size += 1;
  }

  /** @param {string} key */
  has(key) {
    return this.#byKey.has(key);
  }

  /** An entry for a row: the bag's own, if it has the row. @param {Row} row @returns {Entry} */
  find(row) {
    const key = this.#key(row);
    return this.#byKey.get(key)?.[0] ?? { row, key, time: null, gone: true };
  }

  /** Puts rows on top, in the order given. @param {Row[]} rows @param {number} time @param {Why[]} [why] By row. */
  add(rows, time, why) {
    for (let index = rows.length - 1; index >= 0; index -= 1) {
      const row = rows[index];
      this.#insert({ row, key: this.#key(row), time, gone: false, why: why?.[index] });
    }
  }

  /** Takes away one entry of each row. @param {Row[]} rows */
  remove(rows) {
    for (const row of rows) {
      const key = this.#key(row);
      const equals = this.#byKey.get(key);
      const entry = equals?.pop();
      if (!entry) continue;
      if (!equals?.length) this.#byKey.delete(key);
      entry.gone = true;
      this.size -= 1;
    }
    if (this.entries.length > 2 * this.size) this.entries = this.entries.filter((entry) => !entry.gone);
  }

  /** Forgets all but the newest rows. @param {number} most */
  trim(most) {
    if (this.size <= most) return;
    const kept = this.entries.filter((entry) => !entry.gone).slice(-most);
    [this.entries, this.size, this.#byKey] = [[], 0, new Map()];
    for (const entry of kept) this.#insert(entry);
  }

  /** Starts on new contents, which may come in parts. Nothing changes until `commit`. */
  stage() {
    const next = new Bag(this.#variables);
    return {
      /** @param {Row[]} rows */
      add: (rows) => {
        for (const row of rows) {
          const key = this.#key(row);
          const known = this.#byKey.get(key)?.[next.#byKey.get(key)?.length ?? 0];
          next.#insert(known ?? { row, key, time: null, gone: false });
        }
      },
      commit: () => {
        for (const entry of this.entries) entry.gone = true;
        for (const entry of next.entries) entry.gone = false;
        [this.entries, this.size, this.#byKey] = [next.entries.reverse(), next.size, next.#byKey];
      },
    };
  }

  /** @param {Row[]} rows */
  replace(rows) {
    const staged = this.stage();
    staged.add(rows);
    staged.commit();
  }
}
