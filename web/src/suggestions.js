// What could go on from the word before the caret in a query: a keyword, a prefix, a variable of the query, a stream,
// or a predicate that some stream has.

import { sample } from "./api.js";
import { count } from "./format.js";
import { KEYWORDS, tokens } from "./highlight.js";
import { monitor } from "./monitor.js";
import { prefixesOf, shortener } from "./terms.js";

/** @typedef {{text: string, note: string}} Suggestion */

const MOST = 8;
const MOST_STREAMS = 20;
/** How long the streams' predicates are taken to stay the same. */
const FRESH = 10_000;
const FUNCTIONS = `ABS AVG BOUND CEIL CLOCK COALESCE CONCAT CONTAINS COUNT DATATYPE FLOOR GROUP_CONCAT HOURS IF IRI LANG
  LCASE MAX MIN REGEX REPLACE ROUND SAMPLE STR STRENDS STRLEN STRSTARTS SUBSTR SUM UCASE YEAR`.split(/\s+/);
const WELL_KNOWN = {
  rdf: "http://www.w3.org/1999/02/22-rdf-syntax-ns#",
  rdfs: "http://www.w3.org/2000/01/rdf-schema#",
  xsd: "http://www.w3.org/2001/XMLSchema#",
  owl: "http://www.w3.org/2002/07/owl#",
  skos: "http://www.w3.org/2004/02/skos/core#",
  prov: "http://www.w3.org/ns/prov#",
  sosa: "http://www.w3.org/ns/sosa/",
  foaf: "http://xmlns.com/foaf/0.1/",
  dcterms: "http://purl.org/dc/terms/",
};
const WORD = /(?:<[^<>\s"{}|^`]*|[?$]?[\p{L}\p{N}_:-]*)$/u;

/** The predicates of all streams, with how many triples each has. @type {Map<string, number>} */
let predicates = new Map();
let learnedAt = -Infinity;

/** Asks the server for the streams' predicates, unless that was done lately. Resolves to whether it asked. */
export async function learnPredicates() {
  if (performance.now() - learnedAt < FRESH) return false;
  learnedAt = performance.now();
  const streams = monitor.streams.filter((stream) => stream.retained > 0).slice(0, MOST_STREAMS);
  const samples = await Promise.all(streams.map(({ iri }) => sample(iri).catch(() => ({ predicates: [] }))));
  predicates = new Map();
  for (const { iri, triples } of samples.flatMap((each) => each.predicates)) {
    predicates.set(iri, triples + (predicates.get(iri) ?? 0));
  }
  if (predicates.size === 0) learnedAt = -Infinity;
  return true;
}

/** The declarations that could follow `PREFIX`. @param {Record<string, string>} declared @returns {Suggestion[]} */
function declarations(declared) {
  const own = [...new Set([...predicates.keys()].map((iri) => /^.*[/#:]/.exec(iri)?.[0] ?? iri))];
  const unnamed = own.filter((namespace) => !Object.values(WELL_KNOWN).includes(namespace));
  const all = [...unnamed.map((namespace) => ["", namespace]), ...Object.entries(WELL_KNOWN)];
  const missing = all.filter(([prefix]) => !Object.hasOwn(declared, prefix));
  return missing.map(([prefix, namespace]) => ({ text: `${prefix}: <${namespace}>`, note: "prefix" }));
}

/**
 * The suggestions at `caret`, and the offset of the word that they would replace.
 * @param {string} text @param {number} caret @param {boolean} isAsked Whether to suggest even before any letter.
 */
export function suggest(text, caret, isAsked) {
  const line = text.slice(text.lastIndexOf("\n", caret - 1) + 1, caret).slice(-500);
  const word = WORD.exec(line)?.[0] ?? "";
  const start = caret - word.length;
  const before = tokens(line.slice(0, line.length - word.length)).filter((token) => token.text.trim());
  // A quote that is no part of a token has opened a string that is still being typed.
  const isInText = before.some(
    ({ kind, text }) => ["comment", "time"].includes(kind) || (!kind && /["']/.test(text)),
  );
  const isMidWord = /[\p{L}\p{N}_]/u.test(text[caret] ?? "");
  if (isInText || isMidWord || (!word && !isAsked)) return { start, suggestions: [] };

  const declared = prefixesOf(text);
  const shorten = shortener(declared, {});
  const name = (/** @type {string} */ value) => shorten({ type: "uri", value });
  const previous = before.at(-1)?.text.toUpperCase();
  /** @type {Suggestion[]} */
  let candidates;
  if (previous === "PREFIX") {
    candidates = declarations(declared);
  } else if (/^[?$]/.test(word)) {
    const variables = new Set(text.match(/[?$][\p{L}\p{N}_]+/gu));
    candidates = [...variables].map((variable) => ({ text: variable, note: "variable" }));
  } else if (previous === "STREAM" || previous === "ON") {
    candidates = monitor.streams.map(({ iri }) => ({ text: name(iri), note: "stream" }));
  } else {
    const edges = [...text.matchAll(/\bEDGE\s+[?$]\S+\s+(\S+)\s+[?$]/gi)];
    const byUse = [...predicates].sort(([, first], [, second]) => second - first);
    candidates = [
      ...edges.map(([, edge]) => ({ text: edge, note: "edge" })),
      ...byUse.map(([iri, triples]) => ({ text: name(iri), note: `${count(triples)} triples` })),
      ...Object.keys(declared).map((prefix) => ({ text: `${prefix}:`, note: "prefix" })),
      ...[...KEYWORDS].filter((each) => each !== "a").map((each) => ({ text: each.toUpperCase(), note: "keyword" })),
      ...FUNCTIONS.map((each) => ({ text: `${each}(`, note: "function" })),
    ];
  }
  // A name is also found by its last part, for those who don't know its namespace.
  const typed = word.toLowerCase();
  const isWritten = (/** @type {Suggestion} */ each) => each.text.toLowerCase().startsWith(typed);
  const lastPart = (/** @type {string} */ whole) => whole.toLowerCase().split(/[/#:<]/).pop() ?? "";
  const isMeant = (/** @type {Suggestion} */ each) =>
    /[:<]/.test(each.text) && lastPart(word) !== "" && lastPart(each.text).startsWith(lastPart(word));
  const matching = new Set([...candidates.filter(isWritten), ...candidates.filter(isMeant)]);
  const isComplete = word === "a" || [...matching].some((each) => each.text === word && each.note === "keyword");
  return { start, suggestions: isComplete ? [] : [...matching].filter((each) => each.text !== word).slice(0, MOST) };
}
