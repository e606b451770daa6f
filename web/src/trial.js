// "Run once": the answer that a query would start with, without registering it.

import { request } from "./api.js";
import { card, emptyState, h } from "./dom.js";
import { count, plural } from "./format.js";
import { listing } from "./preview.js";
import { termCell } from "./table.js";
import { prefixesOf, shortener, termOf } from "./terms.js";

/** @import {Row} from "./types.js" */

const MOST_SHOWN = 100;
/** Reading more than this would freeze the page. */
const MOST_CHARACTERS = 16 << 20;
const TOO_LARGE = "The answer is too large to try here. Add a LIMIT, or register the query.";
const NO_ROWS = "Nothing matches in what the streams have kept. Once registered, it also sees what comes later.";

/** The body; null if it is too long. @param {Response} response */
async function boundedText(response) {
  const reader = /** @type {ReadableStream} */ (response.body).pipeThrough(new TextDecoderStream()).getReader();
  let text = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    text += chunk.value;
    if (text.length > MOST_CHARACTERS) return reader.cancel().then(() => null);
  }
  return text;
}

/** @param {number} total @param {string} noun @param {HTMLElement} shown */
function counted(total, noun, shown) {
  if (total === 0) return [emptyState(`No ${noun}s`, NO_ROWS)];
  const part = total > MOST_SHOWN ? `The first ${count(MOST_SHOWN)} of ` : "";
  return [h("div", { class: "scroller" }, shown), h("footer", {}, part + plural(total, noun))];
}

/** @param {string} query @param {string | null} body @param {boolean} isJson */
function drawAnswer(query, body, isJson) {
  if (body === null) return [emptyState("Many rows", TOO_LARGE)];
  if (!isJson) {
    const triples = body.split("\n").filter(Boolean);
    return counted(triples.length, "triple", h("pre", { tabindex: 0 }, triples.slice(0, MOST_SHOWN).join("\n")));
  }
  /** @type {{head: {vars: string[]}, results?: {bindings: Row[]}, boolean?: boolean}} */
  const { head, results, boolean } = JSON.parse(body);
  if (!results) return [emptyState(String(boolean), boolean ? "The pattern matches." : NO_ROWS)];
  const shorten = shortener(prefixesOf(query));
  const cells = (/** @type {Row} */ row) => head.vars.map((variable) => termCell(termOf(row, variable), shorten));
  const headings = head.vars.map((variable) => `?${variable}`);
  const rows = results.bindings.slice(0, MOST_SHOWN).map(cells);
  return counted(results.bindings.length, "row", listing("Rows", headings, rows));
}

/**
 * Runs a query on what its streams have kept, and registers nothing. Resolves to a card with its first rows.
 * @param {string} query @param {AbortSignal} signal
 */
export async function runOnce(query, signal) {
  const accept = "application/sparql-results+json, application/n-triples;q=0.9";
  const headers = { "content-type": "application/sparql-query", accept };
  const response = await request("sparql", { method: "POST", body: query, headers, signal });
  const isJson = Boolean(response.headers.get("content-type")?.includes("json"));
  const element = card("The answer now", ...drawAnswer(query, await boundedText(response), isJson));
  element.classList.add("trial");
  return element;
}
