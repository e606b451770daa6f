// Saves rows as a file: CSV for spreadsheets, or SPARQL's JSON results for exact terms.

import { h } from "./dom.js";
import { sleep } from "./feed.js";
import { isNumber, termOf } from "./terms.js";

/** @import {Row, Term} from "./types.js" */

const ROWS_AT_ONCE = 2000;
/** What a spreadsheet may take for the start of a formula, in its full-width forms too. */
const FORMULA = /^[\t\r\n]|^[\s\p{C}]*[=+\-@＝＋－＠]/u;
/** Where the separator is a semicolon or a tab, quotes in mid-line protect nothing, so a cell may start there too. */
const LATER_FORMULA = /([;\t\r\n])(?=[ "]*[=+\-@＝＋－＠])/g;

/** @param {Term | undefined} term */
function csvCell(term) {
  if (!term) return "";
  if (isNumber(term)) return term.value;
  const text = (term.type === "bnode" ? `_:${term.value}` : term.value).replace(LATER_FORMULA, "$1'");
  return `"${FORMULA.test(text) ? "'" : ""}${text.replaceAll('"', '""')}"`;
}

/**
 * The text of the rows, in pieces between which the browser can draw.
 * @param {Row[]} rows @param {(row: Row) => string} write @param {string} separator
 */
async function pieces(rows, write, separator) {
  const written = [];
  for (let start = 0; start < rows.length; start += ROWS_AT_ONCE) {
    const texts = rows.slice(start, start + ROWS_AT_ONCE).map(write);
    written.push(new Blob([start > 0 ? separator : "", texts.join(separator)]));
    await sleep(0);
  }
  return written;
}

/** @param {string[]} variables @param {Row[]} rows */
async function csv(variables, rows) {
  const line = (/** @type {Row} */ row) => `${variables.map((name) => csvCell(termOf(row, name))).join(",")}\r\n`;
  // Without the byte order mark, Excel doesn't read UTF-8.
  return new Blob([`\ufeff${variables.join(",")}\r\n`, ...(await pieces(rows, line, ""))], { type: "text/csv" });
}

/** @param {string[]} variables @param {Row[]} rows */
async function sparqlJson(variables, rows) {
  const start = `{"head":${JSON.stringify({ vars: variables })},"results":{"bindings":[`;
  const bindings = await pieces(rows, (row) => JSON.stringify(row), ",");
  return new Blob([start, ...bindings, "]}}"], { type: "application/sparql-results+json" });
}

/** @param {string} name @param {"csv" | "json"} format @param {string[]} variables @param {Row[]} rows */
export async function download(name, format, variables, rows) {
  const file = await (format === "csv" ? csv : sparqlJson)(variables, rows);
  const url = URL.createObjectURL(file);
  h("a", { href: url, download: `${name}.${format}` }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60_000);
}
