// The page's addresses. They live in the fragment, so a link survives a reload with no help from the server.

import { button, setText } from "./dom.js";

/** @import {Row} from "./types.js" */

/** @param {string} name @param {string} [tab] */
export const queryLink = (name, tab) => `#/queries/${encodeURIComponent(name)}${tab ? `/${tab}` : ""}`;

/** By IRI, since a stream's short name changes when a namesake appears. @param {string} iri */
export const streamLink = (iri) => `#/streams/${encodeURIComponent(iri)}`;

/** Opens the editor on `text`, and runs nothing. @param {string} text */
export const draftLink = (text) => `#/new/${encodeURIComponent(text.replace(/\p{Surrogate}/gu, "\ufffd"))}`;

/** Opens the answer, with the witness of one row. @param {string} name @param {Row} row */
export const rowLink = (name, row) => `${queryLink(name, "answer")}/${encodeURIComponent(JSON.stringify(row))}`;

/** @param {string} part */
function decode(part) {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}

export function currentRoute() {
  const [, section = "", name = "", tab = "", row = ""] = location.hash.split("/");
  return { section, name: decode(name), tab, row: decode(row) };
}

/** The row in an address, which anyone may have written; null if it is none. @param {string} text @returns {Row?} */
export function parseRow(text) {
  const isTerm = (/** @type {any} */ term) =>
    ["uri", "bnode", "literal"].includes(term?.type) &&
    "value" in term &&
    Object.values(term).every((field) => typeof field === "string");
  try {
    const row = JSON.parse(text);
    return row && typeof row === "object" && Object.values(row).every(isTerm) ? row : null;
  } catch {
    return null;
  }
}

/**
 * A button that puts a link in the address bar, and on the clipboard where the browser allows that.
 * @param {string} label @param {() => string} link
 */
export function linkButton(label, link) {
  const share = async () => {
    history.replaceState(null, "", link());
    const copying = navigator.clipboard?.writeText(location.href).then(() => "Copied");
    setText(element, (await copying?.catch(() => null)) ?? "In the address bar");
    setTimeout(() => setText(element, label), 2000);
  };
  const element = button(label, share, "quiet");
  return element;
}
