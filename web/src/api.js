// Requests to the server. URLs are relative, so the page works under a proxy's path too. The token travels
// only in a header, and is kept only as long as the tab.

import { remembered } from "./storage.js";
import { inFull } from "./terms.js";

/** @import {Cause, Preview, Row, Sample, Term, Why} from "./types.js" */

export const token = remembered("sessionStorage", "token");

/** A refusal by the server; or, with status 0, a failure to reach it. */
export class Problem extends Error {
  /** @param {number} status @param {Cause & {preview?: Preview}} cause */
  constructor(status, { detail, line, column, preview }) {
    super(detail);
    this.status = status;
    this.line = line;
    this.column = column;
    /** Of a dry run: how the input was read as far as the error. */
    this.preview = preview;
  }

  /** @param {unknown} error */
  static of(error) {
    return error instanceof Problem ? error : new Problem(0, { detail: "the server can't be reached" });
  }
}

/** @param {string} name */
export const queryUrl = (name) => `queries/${encodeURIComponent(name)}`;

/** @param {string} name */
export const streamUrl = (name) => `streams/${encodeURIComponent(name)}`;

/** @typedef {Omit<RequestInit, "headers"> & {headers?: Record<string, string>}} Options */

/** Throws a `Problem` unless the reply is a success. @param {string} url @param {Options} options */
export async function request(url, options = {}) {
  const headers = { ...(token.get() ? { authorization: `Bearer ${token.get()}` } : {}), ...options.headers };
  const response = await fetch(url, { ...options, headers });
  if (response.ok) return response;
  const cause = await response.json().catch(() => null);
  throw new Problem(response.status, cause?.detail ? cause : { detail: `the server answered ${response.status}` });
}

/** @param {string} url @param {Options} [options] @returns {Promise<any>} */
export async function json(url, options) {
  return (await request(url, options)).json();
}

/**
 * The current answer in the query's order. An ASK's is one empty row or none, as in its events.
 * @param {string} name @param {number} [limit] @param {AbortSignal} [signal]
 * @returns {Promise<{rows: Row[], total: number}>}
 */
export async function results(name, limit, signal) {
  const response = await request(`${queryUrl(name)}/results${limit ? `?limit=${limit}` : ""}`, { signal });
  const body = await response.json();
  const rows = body.results?.bindings ?? (body.boolean ? [{}] : []);
  return { rows, total: Number(response.headers.get("x-total-count") ?? rows.length) };
}

/** @param {string} name @param {Row} row @param {AbortSignal} signal @returns {Promise<Why>} */
export function why(name, row, signal) {
  const terms = Object.entries(row).map(([variable, term]) => [variable, inFull(/** @type {Term} */ (term))]);
  return json(`${queryUrl(name)}/why?${new URLSearchParams(terms)}`, { signal });
}

/** @param {string} iri @returns {Promise<Sample>} */
export const sample = (iri) => json(`${streamUrl(iri)}/sample`);
