// Colours SPARQL and N-Triples. It only splits text into tokens; the server is the judge of syntax.

import { h } from "./dom.js";

export const KEYWORDS = new Set(
  `a acyclic all arbitrary as asc ask base bind by computed construct cycles desc distinct dstream duplicates edge
  every exists explicit false filter from graph group having implicit in istream limit minus named not now offset on
  optional order ordered paths prefix query range reduced register rstream select simple slide sparql step stream
  strictly sustained to triples true tumbling undef union using values where window windows witnesses`.split(/\s+/),
);

const KINDS = {
  time: /#@time.*/u,
  comment: /#.*/u,
  string: /"""(?:\\[^]|[^\\])*?"""|'''(?:\\[^]|[^\\])*?'''|"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'/u,
  iri: /<[^<>"{}|^`\\\s]*>/u,
  variable: /[?$][\p{L}\p{N}_]+/u,
  name: /(?:[\p{L}_][\p{L}\p{N}_-]{0,63})?:(?:[\p{L}\p{N}_:%-]|\\.|\.(?=[\p{L}\p{N}_]))*/u,
  number: /\d+(?:\.\d+)?[a-z]*|\bPT?\d[\dA-Z.]*/u,
  word: /[\p{L}_][\p{L}\p{N}_-]*/u,
  operator: /[*+?/|^!=<>&]/u,
};
const NAMES = Object.keys(KINDS);
const TOKEN = new RegExp(
  Object.values(KINDS)
    .map((pattern) => `(${pattern.source})`)
    .join("|"),
  "gu",
);

/** Splits `text` into pieces that add up to it. Plain pieces have no kind. @param {string} text */
export function tokens(text) {
  /** @type {{text: string, kind: string}[]} */
  const pieces = [];
  let end = 0;
  for (const match of text.matchAll(TOKEN)) {
    if (match.index > end) pieces.push({ text: text.slice(end, match.index), kind: "" });
    end = match.index + match[0].length;
    let kind = NAMES[match.slice(1).findIndex((group) => group !== undefined)];
    if (kind === "word") kind = KEYWORDS.has(match[0].toLowerCase()) || text[end] === "(" ? "keyword" : "";
    pieces.push({ text: match[0], kind });
  }
  if (end < text.length) pieces.push({ text: text.slice(end), kind: "" });
  return pieces;
}

/** @param {{text: string, kind: string}} token */
export const colour = ({ text, kind }) => (kind ? h("span", { class: `token-${kind}` }, text) : text);

/** @param {string} text */
export const highlight = (text) => tokens(text).map(colour);
