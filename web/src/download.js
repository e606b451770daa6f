// Saves rows as a file: CSV for spreadsheets, or SPARQL's JSON results for exact terms.

import { h } from "./dom.js";
import { isNumber, termOf } from "./terms.js";

/** @import {Row, Term} from "./types.js" */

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

/** @param {string[]} variables @param {Row[]} rows */
function csv(variables, rows) {
  const lines = rows.map((row) => variables.map((variable) => csvCell(termOf(row, variable))).join(","));
  // Without the byte order mark, Excel doesn't read UTF-8.
  return `\ufeff${[variables.join(","), ...lines].join("\r\n")}\r\n`;
}

/** @param {string} name @param {"csv" | "json"} format @param {string[]} variables @param {Row[]} rows */
export function download(name, format, variables, rows) {
  const file =
    format === "csv"
      ? new Blob([csv(variables, rows)], { type: "text/csv" })
      : new Blob([JSON.stringify({ head: { vars: variables }, results: { bindings: rows } })], {
          type: "application/sparql-results+json",
        });
  const url = URL.createObjectURL(file);
  h("a", { href: url, download: `${name}.${format}` }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60_000);
}
