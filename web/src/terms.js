// RDF terms as text: in full, as N-Triples writes them, or short, with the query's prefixes.

/** @import {Prefixes, Row, Term} from "./types.js" */

const XSD = "http://www.w3.org/2001/XMLSchema#";
const KNOWN = { xsd: XSD, rdf: "http://www.w3.org/1999/02/22-rdf-syntax-ns#" };
const BARE = new Set(["integer", "decimal", "boolean"].map((name) => XSD + name));

/** Escapes as JSON does, and also what would reorder or break the text around it. @param {string} text */
function quote(text) {
  const escape = (/** @type {string} */ mark) => `\\u${mark.charCodeAt(0).toString(16)}`;
  return JSON.stringify(text).replace(/[\u2028-\u202e\u2066-\u2069]/g, escape);
}

/** @param {Term} term @param {(iri: string) => string} writeIri */
function write(term, writeIri) {
  if (term.type === "uri") return writeIri(term.value);
  if (term.type === "bnode") return `_:${term.value}`;
  if (term["xml:lang"]) return `${quote(term.value)}@${term["xml:lang"]}`;
  return term.datatype ? `${quote(term.value)}^^${writeIri(term.datatype)}` : quote(term.value);
}

/** @param {Term} term */
export const inFull = (term) => write(term, (iri) => `<${iri}>`);

/** Whether it is a typed literal that reads as a plain number. @param {Term} term */
export function isNumber(term) {
  return Boolean(term.datatype?.startsWith(XSD)) && /^[+-]?\d*\.?\d+(e[+-]?\d+)?$/i.test(term.value);
}

/**
 * Shortens as the server does, so that an edge's label is spelled as in the automaton.
 * @param {Prefixes} prefixes @param {Prefixes} undeclared Those that are used even so.
 * @returns {(term: Term) => string}
 */
export function shortener(prefixes, undeclared = KNOWN) {
  const namespaces = [...Object.entries(prefixes), ...Object.entries(undeclared)];
  /** @param {string} iri */
  function writeIri(iri) {
    for (const [prefix, namespace] of namespaces) {
      if (!iri.startsWith(namespace)) continue;
      const local = iri.slice(namespace.length);
      if (/^[\p{L}\p{N}_-]*$/u.test(local)) return `${prefix}:${local}`;
    }
    return `<${iri}>`;
  }
  const isBare = (/** @type {Term} */ term) => BARE.has(term.datatype ?? "") && /^[\w.+-]+$/.test(term.value);
  return (term) => (isBare(term) ? term.value : write(term, writeIri));
}

/** The prefixes that a query's text declares. @param {string} text @returns {Prefixes} */
export function prefixesOf(text) {
  const found = [...text.matchAll(/PREFIX\s+([^\s:]*):\s*<([^>]*)>/gi)];
  return Object.fromEntries(found.map(([, prefix, namespace]) => [prefix, namespace]));
}

/** A variable may be called `constructor`, so only a row's own fields count. @param {Row} row @param {string} name */
export const termOf = (row, name) => (Object.hasOwn(row, name) ? row[name] : undefined);
