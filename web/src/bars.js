// A numeric answer as a chart: for each row, a bar for its value and a line for how that value has moved.
// A row is named by its cells that are no numbers, so its line goes on when its number changes.

import { emptyState, fill, h, svg } from "./dom.js";
import { clip } from "./format.js";
import { isNumber, termOf } from "./terms.js";

/**
 * @import {Entry} from "./bag.js"
 * @import {Term} from "./types.js"
 * @typedef {{at: number, value: number}} Reading
 */

const MOST_BARS = 30;
/** How long a line reaches back, and the least time between two of its points. */
const PAST = 300_000;
const STEP = 1000;
const LINE = { width: 100, height: 20 };

const readable = new Intl.NumberFormat("en", { maximumSignificantDigits: 7 });

/** A line that holds each value until the next, scaled to its own range. @param {Reading[]} readings */
function trend(readings) {
  const now = performance.now();
  const values = readings.map((reading) => reading.value);
  const least = Math.min(...values);
  const range = Math.max(...values) - least;
  const x = (/** @type {number} */ at) => (LINE.width * (at - readings[0].at)) / Math.max(STEP, now - readings[0].at);
  const y = (/** @type {number} */ value) => LINE.height * (range > 0 ? 1 - (value - least) / range : 0.5);
  const d = `M0 ${y(values[0])}${readings.map(({ at, value }) => `H${x(at)}V${y(value)}`).join("")}H${LINE.width}`;
  const title = svg("title", {}, `Between ${readable.format(least)} and ${readable.format(least + range)}`);
  const viewBox = `0 0 ${LINE.width} ${LINE.height}`;
  return svg("svg", { class: "trend", viewBox, preserveAspectRatio: "none" }, title, svg("path", { d }));
}

export class Bars {
  #choice = h("select", { "aria-label": "Column to chart" });
  #chooser = h("label", { class: "chooser" }, "Chart", this.#choice);
  #list = h("div");
  element = h("div", { class: "bars" }, this.#chooser, this.#list);
  /** By a row's name. @type {Map<string, Reading[]>} */
  #past = new Map();
  /** The entry of each bar on show, and the bar. @type {Map<Entry, HTMLElement>} */
  #bars = new Map();
  #variables;
  #shorten;
  #choose;

  /**
   * @param {string[]} variables @param {(term: Term) => string} shorten
   * @param {{choose: (entry: Entry) => void, changed: () => void}} listener
   */
  constructor(variables, shorten, { choose, changed }) {
    this.#variables = variables;
    this.#shorten = shorten;
    this.#choose = choose;
    this.#choice.addEventListener("change", () => {
      this.#past.clear();
      this.#bars.clear();
      changed();
    });
  }

  /** The variable to chart, chosen among those that some of `entries` have a number for. @param {Entry[]} entries */
  column(entries) {
    const hasNumber = (/** @type {string} */ variable) =>
      entries.some(({ row }) => isNumber(termOf(row, variable) ?? { type: "literal", value: "" }));
    const offered = [...this.#choice.options].map((option) => option.value);
    for (const variable of this.#variables.filter((variable) => !offered.includes(variable) && hasNumber(variable))) {
      this.#choice.append(h("option", { value: variable }, `?${variable}`));
    }
    this.#chooser.hidden = this.#choice.options.length < 2;
    return this.#choice.value;
  }

  /** Returns how many of the entries are drawn. @param {Entry[]} entries In the order in which to draw them. */
  show(entries) {
    const variable = this.column(entries);
    const numbered = entries.flatMap((entry) => {
      const term = termOf(entry.row, variable);
      return term && isNumber(term) && Number.isFinite(Number(term.value)) ? { entry, value: Number(term.value) } : [];
    });
    const items = numbered.slice(0, MOST_BARS).map((item) => ({ ...item, name: this.#name(item.entry, variable) }));
    if (items.length === 0) {
      fill(this.#list, emptyState("Nothing to chart", "A chart needs a column of numbers, such as a COUNT."));
      return 0;
    }
    this.#remember(items);
    const least = Math.min(0, ...items.map((item) => item.value));
    const range = Math.max(0, ...items.map((item) => item.value)) - least || 1;
    this.#bars = new Map(items.map((item) => [item.entry, this.#bars.get(item.entry) ?? this.#build(item)]));
    for (const { entry, name, value } of items) {
      const bar = /** @type {HTMLElement} */ (this.#bars.get(entry));
      bar.style.setProperty("--start", String((Math.min(0, value) - least) / range));
      bar.style.setProperty("--length", String(Math.abs(value) / range));
      bar.lastElementChild?.replaceWith(trend(this.#past.get(name) ?? [{ at: performance.now(), value }]));
    }
    const bars = [...this.#bars.values()];
    const isInPlace = this.#list.childElementCount === bars.length;
    if (!isInPlace || bars.some((bar, index) => bar !== this.#list.children[index])) fill(this.#list, ...bars);
    return items.length;
  }

  /** @param {Entry} entry @param {string} charted */
  #name({ row }, charted) {
    const others = this.#variables.flatMap((variable) => (variable !== charted && termOf(row, variable)) || []);
    const words = others.filter((term) => !isNumber(term));
    // If all are numbers, the first is likely to be a key, such as an hour.
    return (words.length > 0 ? words : others.slice(0, 1)).map(this.#shorten).join(" ") || `?${charted}`;
  }

  /** Keeps the past of each name that just one row has. @param {{name: string, value: number}[]} items */
  #remember(items) {
    const now = performance.now();
    const past = new Map();
    for (const { name, value } of items.filter((item) => items.filter(({ name }) => name === item.name).length === 1)) {
      const readings = this.#past.get(name) ?? [];
      const last = readings.at(-1);
      if (last && readings.length > 1 && now - last.at < STEP) last.value = value;
      else if (last?.value !== value) readings.push({ at: now, value });
      while (readings.length > 1 && now - readings[1].at > PAST) readings.shift();
      past.set(name, readings);
    }
    this.#past = past;
  }

  /** @param {{entry: Entry, name: string, value: number}} item */
  #build({ entry, name, value }) {
    const label = clip(name, 400);
    const bar = h(
      "button",
      { type: "button", class: "bar" },
      h("span", { class: name.startsWith("<") ? "name whole" : "name", title: label }, h("bdi", {}, label)),
      h("span", { class: "track" }),
      h("span", { class: "value" }, readable.format(value)),
      h("span"),
    );
    bar.addEventListener("click", () => this.#choose(entry));
    return bar;
  }
}
