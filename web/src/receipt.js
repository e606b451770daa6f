// Says what became of the triples that were sent. It is a success only if all of them can reach a query.

import { json, queryUrl } from "./api.js";
import { notice } from "./dom.js";
import { clock, count, duration, plural } from "./format.js";
import { monitor } from "./monitor.js";

/** @import {Cause, Preview, Query, Receipt} from "./types.js" */

const MOST_ERRORS = 5;

/** @param {{errors?: Cause[], warnings?: string[]}} reply */
export function remarks({ errors = [], warnings = [] }) {
  const bad = errors.slice(0, MOST_ERRORS).map(({ line, detail }) => (line ? `Line ${line}: ${detail}` : detail));
  return [...warnings, ...bad].map((text) => notice("warning", text));
}

/** How many triples each query on a stream has dropped so far. @param {string | null} iri */
export async function droppedByReaders(iri) {
  const names = (iri !== null && monitor.stream(iri)?.queries) || [];
  /** @type {PromiseSettledResult<Query>[]} */
  const replies = await Promise.allSettled(names.map((name) => json(queryUrl(name))));
  const queries = replies.flatMap((reply) => (reply.status === "fulfilled" ? reply.value : []));
  return new Map(queries.map(({ name, figures }) => [name, figures.dropped]));
}

/**
 * What stands between a stream's new triples and its queries.
 * @param {Receipt} receipt @param {string} iri @param {Preview | null} preview @param {Map<string, number>} before
 */
async function obstacles({ late, time }, iri, preview, before) {
  const found = [];
  if (late > 0) found.push(`${plural(late, "triple")} came late: the stream's clock is at ${clock(time)}.`);
  for (const [name, dropped] of await droppedByReaders(iri)) {
    const more = dropped - (before.get(name) ?? dropped);
    if (more > 0) found.push(`The query ${name} dropped ${plural(more, "triple")} as too old for its window.`);
  }
  const { queries = [], retention = 0 } = monitor.stream(iri) ?? {};
  if (queries.some((name) => monitor.query(name)?.status === "running")) return found;
  const age = (time ?? 0) - (preview?.earliest ?? Infinity);
  if (retention === 0) found.push("No query is reading this stream and it has no retention, so they were not kept.");
  else if (age >= retention) found.push(`No query is reading it, and only the last ${duration(retention)} is kept.`);
  return found;
}

/**
 * @param {Receipt} receipt @param {string | null} iri The stream; null for static data.
 * @param {Preview | null} preview @param {Map<string, number>} before What `droppedByReaders` gave before sending.
 */
export async function describeReceipt(receipt, iri, preview, before) {
  const { accepted, late, held, skipped } = receipt;
  const others = Object.entries({ late, held, skipped }).filter(([, number]) => number > 0);
  const parts = [`${plural(accepted, "triple")} accepted`, ...others.map(([word, many]) => `${count(many)} ${word}`)];
  const found = iri === null || accepted === 0 ? [] : await obstacles(receipt, iri, preview, before);
  if (held > 0) found.push("Those held wait for their time, for the stream's lateness, or for another stream.");
  const isClean = accepted > 0 && others.length === 0 && found.length === 0;
  return [notice(isClean ? "success" : "warning", [`${parts.join(", ")}.`, ...found].join(" ")), ...remarks(receipt)];
}
