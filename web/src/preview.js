// Shows how the server would read an input: what it took the format for, its columns, and its first triples.

import { h } from "./dom.js";
import { clip, clock, count, plural } from "./format.js";

/** @import {Column, Preview, SampleTriple} from "./types.js" */

const ROLES = ["source", "label", "target", "time"];
const FIRST_TRIPLES = 8;
const LONGEST = 400;

/** A cell for a term as N-Triples writes it. An IRI that doesn't fit loses its start. @param {string} text */
export function writtenCell(text) {
  const short = text.replace(/\^\^<http:\/\/www\.w3\.org\/2001\/XMLSchema#(\w+)>$/, "^^xsd:$1");
  const kind = { "<": "uri whole", _: "bnode" }[text[0]] ?? "literal";
  return h("td", { class: kind, title: clip(text, LONGEST) }, h("bdi", {}, clip(short, LONGEST)));
}

/** @param {string} label @param {string[]} headings @param {HTMLElement[][]} rows Each is a list of cells. */
export function listing(label, headings, rows) {
  const heading = (/** @type {string} */ text) => h("th", { scope: "col", class: text === "Time" && "time" }, text);
  const head = h("thead", {}, h("tr", {}, ...headings.map(heading)));
  const body = h("tbody", {}, ...rows.map((cells) => h("tr", {}, ...cells)));
  const table = h("table", { class: "rows listing", "aria-label": label }, head, body);
  table.style.setProperty("--columns", String(headings.length));
  return h("div", { class: "wide" }, table);
}

/** @param {string} label @param {SampleTriple[]} triples */
export function tripleListing(label, triples) {
  const hasTimes = triples.some(({ time }) => time !== null);
  const rows = triples.map(({ time, deleted, subject, predicate, object }) => {
    const cells = [subject, predicate, object].map(writtenCell);
    const when = time === null ? "" : clock(time);
    if (hasTimes) cells.push(h("td", { class: when.length > 10 ? "time dated" : "time" }, when));
    for (const cell of cells) cell.classList.toggle("deleted", deleted);
    return cells;
  });
  return listing(label, ["Subject", "Predicate", "Object", ...(hasTimes ? ["Time"] : [])], rows);
}

/**
 * The value of `columns` that gives `role` to the column at `index`, and leaves the others as they are.
 * @param {Preview} preview @param {number} index @param {string} role
 */
function withRole({ columns, delimiter, header_line }, index, role) {
  const roleOf = (/** @type {Column} */ column, /** @type {number} */ at) => {
    if (at === index) return role;
    return column.role !== role && ROLES.includes(column.role ?? "") ? column.role : "";
  };
  const roles = columns.map(roleOf);
  if (delimiter !== null && header_line === null) return roles.map((each) => each || "_").join(",");
  const named = columns.flatMap(({ name }, at) => (roles[at] ? `${roles[at]}=${name}` : []));
  // A time would otherwise be found again.
  return [...named, ...(columns[index].role === "time" && !roles.includes("time") ? ["time=_"] : [])].join(",");
}

/** @param {Preview} preview @param {(columns: string) => void} setColumns */
function columnListing(preview, setColumns) {
  const rows = preview.columns.slice(0, 200).map(({ name, role, types, examples }, index) => {
    const choices = ["", ...ROLES].map((value) => h("option", { value, selected: value === role }, value || "none"));
    const choice = h("select", { "aria-label": `Role of ${name}`, "data-column": index }, ...choices);
    choice.addEventListener("change", () => setColumns(withRole(preview, index, choice.value)));
    return [
      h("td", { title: clip(name, LONGEST) }, clip(name, LONGEST)),
      h("td", { class: "role" }, role === "key" ? "key" : choice),
      h("td", { class: types.length === 0 && "unread" }, types.join(", ") || "not read"),
      h("td", { class: "literal" }, clip(examples.join(", "), LONGEST)),
    ];
  });
  return listing("Columns", ["Column", "Role", "Read as", "First values"], rows);
}

/** @param {Preview} preview @param {boolean} isPart */
function summary({ format, read_as, triples, deletions, earliest, latest, out_of_order }, isPart) {
  const parts = [`${format ?? "Unknown format"}${read_as ? `, read as ${read_as}` : ""}`];
  parts.push(`${plural(triples, "triple")}${isPart ? " in the start of the file" : ""}`);
  if (deletions > 0) parts.push(`${plural(deletions, "deletion")} among them`);
  if (triples > 0) parts.push(earliest === null ? "no times" : `${clock(earliest)} to ${clock(latest)}`);
  if (out_of_order > 0) parts.push(`${count(out_of_order)} out of order`);
  return parts.join(" · ");
}

/**
 * @param {Preview} preview @param {boolean} isPart Whether only the start of the input was read.
 * @param {(columns: string) => void} setColumns Called when the user gives a column a role.
 */
export function drawPreview(preview, isPart, setColumns) {
  return [
    h("p", { class: "reading" }, summary(preview, isPart)),
    preview.columns.length > 0 && columnListing(preview, setColumns),
    preview.first.length > 0 && tripleListing("First triples", preview.first.slice(0, FIRST_TRIPLES)),
  ];
}
