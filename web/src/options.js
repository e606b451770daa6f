// The options for reading an input, as a form. Each is a parameter of the same name, and one that is left empty is left
// to the server, which may have a default for the stream. Only those that bear on the input at hand are shown.

import { h } from "./dom.js";

/** @import {Preview} from "./types.js" */

/** The server's name of each format, its title, and its files' extensions. */
const FORMATS = [
  ["csv", "CSV", "csv"],
  ["tsv", "TSV", "tsv", "tab"],
  ["edges", "Other delimited text"],
  ["jsonl", "JSON Lines", "jsonl", "ndjson"],
  ["json", "JSON", "json"],
  ["native", "N-Triples", "nt"],
  ["patch", "RDF Patch", "patch", "rdfp"],
  ["turtle", "Turtle", "ttl", "n3"],
  ["trig", "TriG", "trig"],
  ["nquads", "N-Quads", "nq"],
  ["jsonld", "JSON-LD", "jsonld"],
  ["rdfxml", "RDF/XML", "rdf", "xml", "owl"],
];
const WAYS = { edges: "Edges: a triple for each row", records: "Records: a triple for each cell", map: "By a map" };
const UNITS = { d: "Days", h: "Hours", m: "Minutes", s: "Seconds", ms: "Milliseconds", us: "µs", ns: "Nanoseconds" };
const MAP = "PREFIX : <http://example.org/>\nCONSTRUCT { ?from :pays ?to }\nWHERE { FILTER(?amount > 1000) }";

/** @param {Record<string, string>} choices */
function select(choices) {
  const options = Object.entries({ "": "Automatic", ...choices }).map(([value, text]) => h("option", { value }, text));
  return h("select", {}, ...options);
}

const text = (/** @type {string} */ placeholder) =>
  h("input", { placeholder, spellcheck: "false", autocapitalize: "off" });

export class ReadOptions {
  #way = select(WAYS);
  /** By the name of the parameter. */
  #fields = {
    "input-format": select(Object.fromEntries(FORMATS.map(([value, title]) => [value, title]))),
    predicate: text("such as pays"),
    key: text("a column's name"),
    iris: text("such as owner,device"),
    thousands: select({ comma: "1,234.5", point: "1.234,5", apostrophe: "1'234.5", space: "1 234,5" }),
    map: h("textarea", { rows: 5, placeholder: MAP, spellcheck: "false" }),
    "time-unit": select(UNITS),
    columns: text("source=Payer,time=Day"),
    "date-order": select({ dmy: "Day first", mdy: "Month first" }),
    rows: text("the key of the array"),
    "time-predicate": text("an IRI"),
    base: text("http://example.org/"),
    encoding: text("UTF-8"),
  };
  #sort = h("input", { type: "checkbox" });
  #skip = h("input", { type: "checkbox" });
  /** Each label, and whether it suits a way of reading, which is null unless the input is a table. */
  #labels = /** @type {{label: HTMLElement, suits: (way: string | null) => boolean}[]} */ ([]);

  /** @param {() => void} changed */
  constructor(changed) {
    const fields = this.#fields;
    /** @type {(way: string | null) => boolean} */
    const isTable = (way) => way !== null;
    const label = (/** @type {string} */ title, /** @type {HTMLElement} */ field, suits = isTable) => {
      const element = h("label", {}, title, field);
      field.ariaLabel = title;
      this.#labels.push({ label: element, suits });
      return element;
    };
    const always = () => true;
    const more = h(
      "details",
      {},
      h("summary", {}, "More options"),
      label("Columns", fields.columns),
      label("A date like 01/02/2026 has", fields["date-order"]),
      label("Rows, in JSON that wraps them", fields.rows),
      label("Time predicate", fields["time-predicate"], (way) => way === null),
      label("Base of names", fields.base, always),
      label("Encoding", fields.encoding, always),
    );
    this.element = h(
      "div",
      { class: "options" },
      label("Format", fields["input-format"], always),
      label("Read rows as", this.#way),
      label("Predicate, if no column has it", fields.predicate, (way) => way === "edges"),
      label("Key, so that a row replaces another", fields.key, (way) => way === "records"),
      label("Map", fields.map, (way) => way === "map"),
      label("Other columns that hold names", fields.iris, (way) => way === "records" || way === "map"),
      label("Thousands are written like", fields.thousands, (way) => way === "records" || way === "map"),
      label("Times that are numbers count", fields["time-unit"], always),
      h("label", { class: "check" }, this.#sort, "Sort by time first"),
      h("label", { class: "check" }, this.#skip, "Skip bad lines"),
      more,
    );
    this.element.addEventListener("input", changed);
    this.suit(null);
  }

  /** Shows the options that bear on this reading. @param {Preview | null} preview */
  suit(preview) {
    const way = this.#way.value || (preview?.read_as ?? null);
    for (const { label, suits } of this.#labels) label.hidden = !suits(way);
  }

  /** Starts on a new input. What was said of the last one is kept only if both have one format. @param {string} name */
  expect(name) {
    const extension = name.toLowerCase().replace(/\.gz$/, "").split(".").pop() ?? "";
    const format = FORMATS.find((known) => known.slice(2).includes(extension))?.[0] ?? "";
    if (format === this.#fields["input-format"].value) return;
    for (const field of [this.#way, ...Object.values(this.#fields)]) field.value = "";
    this.#fields["input-format"].value = format;
  }

  /** @param {string} columns */
  set columns(columns) {
    this.#fields.columns.value = columns;
  }

  readAsRecords() {
    this.#way.value = "records";
  }

  get parameters() {
    const parameters = new URLSearchParams();
    for (const [name, field] of Object.entries(this.#fields)) {
      if (field.value.trim() && !field.closest("label")?.hidden) parameters.set(name, field.value.trim());
    }
    if (this.#way.value) parameters.set("records", String(this.#way.value === "records"));
    if (this.#sort.checked) parameters.set("sort", "true");
    if (this.#skip.checked) parameters.set("on-error", "skip");
    return parameters;
  }
}
