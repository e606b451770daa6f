// Polls the lists of queries and streams, and keeps the recent past of their figures for the charts.
// Polls never overlap, so the lists only move forward.

import { Problem, json, token } from "./api.js";
import { askForToken } from "./dialogs.js";

/** @import {Query, Stream} from "./types.js" */

const INTERVAL = 1000;
const PATIENCE = 15_000;
const KEPT = 300_000;
/** Rates are taken over this long, or a slow stream would flicker between 0 and 1. */
const SMOOTHING = 3000;

/**
 * @typedef {{triples: number, rows: number, count: number, sum: number}} Counters
 * @typedef {Counters & {at: number, rate: number | null, latency: number | null}} Sample
 */

/** @param {Sample[]} past @param {Counters} now @returns {Sample[]} */
function extend(past, now) {
  const at = Date.now();
  const last = past.at(-1);
  // Counters start again when a query is replaced or the server restarts.
  const goesOn = last && now.triples >= last.triples && now.count >= last.count;
  const base = goesOn ? past.findLast((old) => at - old.at >= SMOOTHING || old.rate === null) : undefined;
  const rate = base ? ((now.triples - base.triples) * 1000) / Math.max(at - base.at, INTERVAL) : null;
  const latency = base && now.count > base.count ? (now.sum - base.sum) / (now.count - base.count) : null;
  return [...past.filter((old) => at - old.at <= KEPT), { ...now, at, rate, latency }];
}

class Monitor {
  /** @type {Query[]} */
  queries = [];
  /** @type {Stream[]} */
  streams = [];
  /** By name. @type {Map<string, Sample[]>} */
  queryPast = new Map();
  /** By IRI. @type {Map<string, Sample[]>} */
  streamPast = new Map();
  /** Why the last poll failed. @type {Problem | null} */
  problem = null;
  /** When the lists were last read, by `performance.now()`; null until they have been. @type {number | null} */
  readAt = null;
  #listener = () => {};
  #latest = Promise.resolve();

  /** @param {() => void} listener Called after each poll. */
  async run(listener) {
    this.#listener = listener;
    for (;;) {
      await this.refresh();
      await new Promise((resolve) => setTimeout(resolve, INTERVAL));
    }
  }

  /** Resolves once the lists reflect all that happened before the call. */
  refresh() {
    this.#latest = this.#latest
      .then(() => this.#poll())
      .then(this.#listener)
      .catch(reportError);
    return this.#latest;
  }

  /** @param {string} name */
  query(name) {
    return this.queries.find((query) => query.name === name);
  }

  /** @param {string} name Its IRI or its short name. */
  stream(name) {
    return this.streams.find((stream) => stream.iri === name) ?? this.streams.find((stream) => stream.name === name);
  }

  async #poll() {
    const get = (/** @type {string} */ url) => json(url, { signal: AbortSignal.timeout(PATIENCE) });
    try {
      if (this.readAt === null && !token.get() && (await get("health")).token_required) await askForToken();
      [this.queries, this.streams] = await Promise.all([get("queries"), get("streams")]);
    } catch (error) {
      const problem = Problem.of(error);
      if (problem.status === 401) await askForToken().then(() => this.#poll());
      else this.problem = problem;
      return;
    }
    this.problem = null;
    this.readAt = performance.now();
    this.queryPast = new Map(
      this.queries.map(({ name, figures: { triples, rows, latency } }) => [
        name,
        extend(this.queryPast.get(name) ?? [], { triples, rows, count: latency.count, sum: latency.sum }),
      ]),
    );
    this.streamPast = new Map(
      this.streams.map(({ iri, accepted, retained }) => [
        iri,
        extend(this.streamPast.get(iri) ?? [], { triples: accepted, rows: retained, count: 0, sum: 0 }),
      ]),
    );
  }
}

export const monitor = new Monitor();
