// The answer as a live graph. A row with two IRIs or blank nodes is an arrow from the first to the second. A row with
// one, such as an account on a ring, is drawn with the edges of its witness.

import { why } from "./api.js";
import { abridge } from "./diagram.js";
import { emptyState, fill, h, svg } from "./dom.js";
import { clip, plural } from "./format.js";
import { layOut } from "./layout.js";
import { inFull, termOf } from "./terms.js";

/**
 * @import {Entry} from "./bag.js"
 * @import {Point} from "./layout.js"
 * @import {Details, Term} from "./types.js"
 * @typedef {{term: Term, entry: Entry, isInRow: boolean}} Vertex
 * @typedef {{from: string, to: string, entry: Entry}} Arrow
 */

export const MOST_ROWS = 120;
const MOST_VERTICES = 70;
/** Each witness that has to be asked for costs the server a search. */
const MOST_ASKED = 30;
const RADIUS = 6;
const MOST_STRETCH = 1.4;

export class Network {
  element = h("div", { class: "network" });
  /** @type {Map<string, Point>} */
  #places = new Map();
  /** The vertices and arrows on show, as text. @type {string | null} */
  #drawn = null;
  /** @type {WeakSet<Entry>} */
  #asked = new WeakSet();
  #asking = false;
  #running = new AbortController();
  #resizing = new ResizeObserver(() => this.#listener.changed());
  #query;
  #shorten;
  #listener;

  /**
   * @param {Details} query @param {(term: Term) => string} shorten
   * @param {{choose: (entry: Entry) => void, changed: () => void}} listener
   */
  constructor(query, shorten, listener) {
    this.#query = query;
    this.#shorten = shorten;
    this.#listener = listener;
    this.#resizing.observe(this.element);
  }

  dispose() {
    this.#running.abort();
    this.#resizing.disconnect();
  }

  /** The terms of a row that can be vertices. @param {Entry} entry */
  #nodes({ row }) {
    const variables = this.#query.form === "construct" ? ["subject", "object"] : this.#query.written_variables;
    const terms = variables.map((variable) => termOf(row, variable));
    return /** @type {Term[]} */ (terms.filter((term) => term && term.type !== "literal")).slice(0, 2);
  }

  /** Returns how many of the entries are drawn. @param {Entry[]} entries */
  show(entries) {
    /** @type {Map<string, Vertex>} */
    const vertices = new Map();
    /** @type {Map<string, Arrow>} */
    const arrows = new Map();
    let drawn = 0;
    for (const entry of entries) {
      if (vertices.size >= MOST_VERTICES) break;
      drawn += 1;
      const nodes = this.#nodes(entry);
      const witnessed = (entry.why?.paths ?? []).flatMap((path) => path ?? []).slice(0, MOST_VERTICES);
      const pairs = nodes.length === 2 ? [nodes] : witnessed.map(({ subject, object }) => [subject, object]);
      for (const term of pairs.flat()) {
        if (!vertices.has(inFull(term))) vertices.set(inFull(term), { term, entry, isInRow: false });
      }
      for (const term of nodes) {
        if (!vertices.get(inFull(term))?.isInRow) vertices.set(inFull(term), { term, entry, isInRow: true });
      }
      for (const [from, to] of pairs.map((pair) => pair.map(inFull))) arrows.set(`${from} ${to}`, { from, to, entry });
    }
    this.#ask(entries.slice(0, MOST_ASKED));
    const dots = [...vertices].map(([key, { isInRow }]) => `${key} ${isInRow}`);
    const shape = `${this.element.clientWidth} ${[...arrows.keys(), ...dots].sort()}`;
    if (shape !== this.#drawn) this.#draw(vertices, [...arrows.values()]);
    this.#drawn = shape;
    return vertices.size > 0 ? drawn : 0;
  }

  /** Fetches one witness that the drawing lacks, and has it drawn again. @param {Entry[]} entries */
  async #ask(entries) {
    const lacks = (/** @type {Entry} */ entry) =>
      !entry.why && !this.#asked.has(entry) && this.#nodes(entry).length === 1;
    const entry = this.#query.automata.length > 0 && !this.#asking && entries.find(lacks);
    if (!entry) return;
    this.#asked.add(entry);
    this.#asking = true;
    // The row may have gone meanwhile, and then it needs none.
    entry.why = await why(this.#query.name, entry.row, this.#running.signal).catch(() => undefined);
    this.#asking = false;
    if (!this.#running.signal.aborted) this.#listener.changed();
  }

  /** @param {Map<string, Vertex>} vertices @param {Arrow[]} arrows */
  #draw(vertices, arrows) {
    if (vertices.size === 0) {
      return fill(this.element, emptyState("Nothing to draw", "A graph needs rows with IRIs or blank nodes."));
    }
    this.#places = layOut([...vertices.keys()], arrows, this.#places);
    const { clientWidth: width, clientHeight: height } = this.element;
    const fitted = fit(this.#places, width, height);
    const place = (/** @type {string} */ key) => /** @type {Point} */ (fitted.get(key));
    const name = (/** @type {string} */ key) => this.#shorten(/** @type {Vertex} */ (vertices.get(key)).term);
    const choosing = (/** @type {SVGElement} */ group, /** @type {Entry} */ entry) => {
      group.addEventListener("click", () => this.#listener.choose(entry));
      return group;
    };
    const lines = arrows.map(({ from, to, entry }) => {
      const title = svg("title", {}, clip(`${name(from)} → ${name(to)}`, 400));
      return choosing(svg("g", { class: "link" }, title, ...arrowParts(place(from), place(to))), entry);
    });
    const dots = [...vertices].map(([key, { entry, isInRow }]) => {
      const { x, y } = place(key);
      const parts = [svg("circle", { cx: x, cy: y, r: RADIUS }), svg("text", { x, y: y + 18 }, abridge(name(key)))];
      const group = svg("g", { class: isInRow ? "node in-row" : "node" }, svg("title", {}, clip(key, 400)), ...parts);
      return choosing(group, entry);
    });
    const label = `The answer as a graph of ${plural(dots.length, "node")} and ${plural(lines.length, "arrow")}`;
    const attributes = { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label };
    fill(this.element, svg("svg", attributes, ...lines, ...dots));
  }
}

/** A slightly bent arrow, so that two in opposite directions stay apart. @param {Point} from @param {Point} to */
function arrowParts(from, to) {
  if (from === to) return [svg("circle", { class: "line", cx: from.x, cy: from.y - 14, r: 10 })];
  const control = { x: (from.x + to.x) / 2 + (to.y - from.y) / 9, y: (from.y + to.y) / 2 - (to.x - from.x) / 9 };
  const angle = Math.atan2(to.y - control.y, to.x - control.x);
  const end = { x: to.x - (RADIUS + 2) * Math.cos(angle), y: to.y - (RADIUS + 2) * Math.sin(angle) };
  const d = `M${from.x} ${from.y}Q${control.x} ${control.y} ${end.x} ${end.y}`;
  const transform = `translate(${end.x} ${end.y}) rotate(${(angle * 180) / Math.PI})`;
  const head = svg("path", { class: "head", d: "M0 0-9-4V4z", transform });
  return [svg("path", { class: "reach", d }), svg("path", { class: "line", d }), head];
}

/**
 * Stretches a layout over an area of the screen, so that dots and labels keep their size however many there are.
 * @param {Map<string, Point>} places @param {number} width @param {number} height
 */
function fit(places, width, height) {
  const along = (/** @type {number[]} */ values, /** @type {number} */ size, /** @type {number} */ margin) => {
    const low = Math.min(...values);
    const high = Math.max(...values);
    const scale = Math.min(MOST_STRETCH, (size - 2 * margin) / (high - low));
    return (/** @type {number} */ value) => size / 2 + (value - (low + high) / 2) * scale;
  };
  const across = along([...places.values()].map(({ x }) => x), width, 50);
  const down = along([...places.values()].map(({ y }) => y), height, 32);
  return new Map([...places].map(([key, { x, y }]) => [key, { x: across(x), y: down(y) }]));
}
