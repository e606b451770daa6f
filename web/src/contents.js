// What a stream holds: its predicates, each with a link to a first query on it, and its latest triples.

import { sample } from "./api.js";
import { card, emptyState, fill, h } from "./dom.js";
import { count, duration } from "./format.js";
import { listing, tripleListing, writtenCell } from "./preview.js";
import { draftLink } from "./routes.js";
import { shortener } from "./terms.js";

/** @import {Sample, Stream} from "./types.js" */

/** The least time between two looks at a stream that is changing. */
const REST = 3000;

/** A query for the triples of one predicate. @param {Stream} stream @param {string} predicate */
function firstQuery({ iri, retention }, predicate) {
  const namespace = /^.*[/#:]/.exec(predicate)?.[0] ?? predicate;
  const shorten = (/** @type {string} */ value) => shortener({ "": namespace })({ type: "uri", value });
  const range = retention ? duration(retention).replace(/[ ,]/g, "") : "1h";
  const lines = [`PREFIX : <${namespace}>`, "SELECT ?s ?o", `FROM STREAM ${shorten(iri)} [RANGE ${range}]`];
  return `${lines.join("\n")}\nWHERE { ?s ${shorten(predicate)} ?o }\n`;
}

export class Contents {
  #predicates = h("div", { class: "scroller" });
  #latest = h("div", { class: "scroller" });
  element = h("div", { class: "contents" }, card("Predicates", this.#predicates), card("Sample", this.#latest));
  /** The stream's counters when it was last looked at, and when the next look may be. */
  #counters = "";
  #restsUntil = 0;

  /** @param {Stream} stream */
  async update(stream) {
    const counters = `${stream.accepted} ${stream.retained}`;
    if (counters === this.#counters || performance.now() < this.#restsUntil) return;
    this.#restsUntil = Infinity;
    try {
      this.#draw(stream, await sample(stream.iri));
      this.#counters = counters;
    } catch {
      // The frame says when the server can't be reached, and the next poll tries again.
    }
    this.#restsUntil = performance.now() + (stream.retained > 0 ? REST : 0);
  }

  /** @param {Stream} stream @param {Sample} sample */
  #draw(stream, { predicates, latest, counted, complete }) {
    if (latest.length === 0) {
      const reason = "A stream keeps triples for as long as a query's window or its own retention needs them.";
      fill(this.#predicates, emptyState("None yet"));
      return fill(this.#latest, emptyState("No triples are kept", reason));
    }
    const rows = predicates.map(({ iri, triples }) => {
      const link = h("a", { href: draftLink(firstQuery(stream, iri)), title: "Start a query from it" }, "Query");
      return [writtenCell(`<${iri}>`), h("td", { class: "number" }, count(triples)), h("td", {}, link)];
    });
    const part = !complete && h("p", { class: "lead" }, `Counted in the latest ${count(counted)} triples.`);
    fill(this.#predicates, listing("Predicates", ["Predicate", "Triples", ""], rows), part);
    fill(this.#latest, tripleListing("Latest triples", latest));
  }
}
