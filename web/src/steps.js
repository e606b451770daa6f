// Lists the edges of a witness in the order in which the path crosses them, each with its time, and for a defined
// edge the solution behind it.

import { h } from "./dom.js";
import { clip, clock } from "./format.js";
import { inFull, termOf } from "./terms.js";

/** @import {Edge, Row, Term} from "./types.js" */

const LONGEST_TERM = 200;

/**
 * A row's variables with their terms. Those that it leaves unbound are left out.
 * @param {Row} row @param {string[]} variables @param {(term: Term) => string} shorten @param {number} longest
 */
export function bindingList(row, variables, shorten, longest) {
  const items = variables.flatMap((variable) => {
    const term = termOf(row, variable);
    return term ? h("li", {}, h("span", { class: "variable" }, `?${variable} `), clip(shorten(term), longest)) : [];
  });
  return h("ul", { class: "bindings" }, ...items);
}

/** @param {Edge[]} edges @param {(term: Term) => string} shorten */
export function listSteps(edges, shorten) {
  const step = (/** @type {Edge} */ { subject, predicate, object, time, bindings }) => {
    const triple = [subject, predicate, object].map((term) => clip(shorten(term), LONGEST_TERM)).join(" ");
    // The ends stand in the triple already.
    const ends = [subject, object].map(inFull);
    const others = Object.entries(bindings ?? {}).filter(([, term]) => term && !ends.includes(inFull(term)));
    const variables = others.map(([variable]) => variable);
    return h(
      "li",
      {},
      h("code", {}, triple),
      h("span", { class: "when" }, time === null ? !bindings && "static" : clock(time)),
      bindings && variables.length > 0 && bindingList(bindings, variables, shorten, LONGEST_TERM),
    );
  };
  return h("ol", { class: "steps", "aria-label": "The path's edges" }, ...edges.map(step));
}
