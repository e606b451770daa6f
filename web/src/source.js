// Keeps a bag in step with a query, in one of three ways:
//
// - `changes`: a snapshot and then each change.
// - `results`: the first rows of `/results`, read again when the answer changes. This is for answers that
//   events can't rebuild (ordered, implicit, or reported only at closes), and those too large to hold.
// - `reports`: an RSTREAM's last report, or the rows of an ISTREAM's or DSTREAM's recent ones.

import { Problem, results } from "./api.js";
import { Bag } from "./bag.js";
import { follow, sleep } from "./feed.js";
import { Lag } from "./lag.js";

/** @import {Changes, Details, Query} from "./types.js" */

const MOST_HELD = 250_000;
const MOST_READ = 2000;
const MOST_LOGGED = 10_000;
const LEAST_REST = 250;

export class Source {
  /** @type {"changes" | "results" | "reports"} */
  mode;
  /** @type {"connecting" | "live" | "reconnecting" | "stopped"} */
  state = "connecting";
  /** Why it is reconnecting. */
  reason = "";
  isLoaded = false;
  /** The time of the last report. @type {number | null} */
  reportedAt = null;
  lag = new Lag();
  /** False once the answer has proved too large for its events to be followed. */
  hearsChanges = true;
  #total = 0;
  /** When the last read of `/results` that succeeded was begun. */
  #readAt = -Infinity;
  /** @type {ReturnType<Bag["stage"]> | null} */
  #staged = null;
  #running = new AbortController();
  #isReading = false;
  #isBehind = false;
  /** The query's counters at the last poll. */
  #counters = "";
  #query;
  #changed;
  #heard;

  /**
   * @param {Details} query @param {boolean} wantsReports
   * @param {{changed: () => void, heard: (event: Changes) => void}} listener
   */
  constructor(query, wantsReports, { changed, heard }) {
    this.#query = query;
    this.#changed = changed;
    this.#heard = heard;
    this.bag = new Bag(query.variables);
    const eventsSuffice = query.report === "changes" && !query.implicit && !query.ordered;
    this.mode = wantsReports ? "reports" : eventsSuffice ? "changes" : "results";
    if (query.status === "stopped") this.state = "stopped";
    else if (!wantsReports && query.figures.rows > MOST_HELD) this.#readOnly();
    else this.#follow();
  }

  /** How many rows there are, held here or not. */
  get total() {
    return this.mode === "changes" ? this.bag.size : this.#total;
  }

  /** Takes the polled figures, which tell of changes that no event does. @param {Query} query */
  update({ figures }) {
    if (this.state === "stopped") return;
    // A snapshot of such an answer must not be waited for.
    if (this.mode === "changes" && figures.rows > MOST_HELD) this.#readOnly();
    const counters = `${figures.added} ${figures.removed}`;
    if (counters !== this.#counters || this.#isBehind || this.state === "reconnecting") this.#read();
    this.#counters = counters;
    const isCurrent = !this.#isReading && !this.#isBehind;
    this.lag.note(figures, this.mode !== "results" ? null : isCurrent ? Infinity : this.#readAt);
  }

  close() {
    this.#running.abort();
  }

  /** @param {Source["state"]} state */
  #become(state, reason = "") {
    [this.state, this.reason] = [state, reason];
    this.#changed();
  }

  #follow() {
    const listener = {
      event: this.#event.bind(this),
      opened: () => {
        this.isLoaded ||= this.mode === "reports";
        this.#become("live");
        this.#read();
      },
      lost: (/** @type {Problem} */ problem) => this.#become("reconnecting", problem.message),
    };
    follow(this.#query.name, this.mode === "changes", listener, this.#running.signal);
  }

  /** Does without events from here on. */
  #readOnly() {
    this.close();
    this.hearsChanges = false;
    this.#running = new AbortController();
    [this.#total, this.mode, this.#staged] = [this.total, "results", null];
    this.#read();
  }

  /** @param {string} name @param {string} text */
  #event(name, text) {
    if (name === "stopped") {
      this.close();
      return this.#become("stopped");
    }
    if (name !== "report" && this.mode === "reports") return;
    if (name !== "changes" && this.mode === "results") return void this.#read();
    const data = JSON.parse(text);
    this.lag.heard(data.time);
    if (name === "changes") this.#heard(data);
    if (this.mode === "results") return void this.#read();
    if (name === "snapshot") {
      if (data.first) this.#staged = this.bag.stage();
      this.#staged?.add(data.rows);
      if (!data.last) return;
      this.#staged?.commit();
      [this.#staged, this.isLoaded] = [null, true];
    } else if (name === "changes") {
      this.bag.remove(data.removed);
      this.bag.add(data.added, data.time, data.why);
    } else if (name === "report") {
      this.reportedAt = data.time;
      if (this.#query.report === "rstream") {
        this.bag.replace(data.rows.slice(0, MOST_HELD));
        this.#total = data.rows.length;
      } else {
        this.bag.add(data.rows.slice(0, MOST_LOGGED), data.time);
        this.bag.trim(MOST_LOGGED);
        this.#total += data.rows.length;
      }
    }
    if (this.bag.size > MOST_HELD) this.#readOnly();
    this.#changed();
  }

  /** Reads the answer, one request at a time, and rests longer the longer the server took. */
  async #read() {
    const { signal } = this.#running;
    if (this.mode !== "results") return;
    this.#isBehind = true;
    if (this.#isReading) return;
    this.#isReading = true;
    while (this.#isBehind && !signal.aborted && !document.hidden) {
      this.#isBehind = false;
      const began = performance.now();
      try {
        const { rows, total } = await results(this.#query.name, MOST_READ, signal);
        this.#readAt = began;
        this.bag.replace(rows);
        [this.#total, this.isLoaded] = [total, true];
        this.#become("live");
      } catch (error) {
        if (!signal.aborted) this.#become("reconnecting", Problem.of(error).message);
      }
      await sleep(Math.max(LEAST_REST, 4 * (performance.now() - began)));
    }
    this.#isReading = false;
  }
}
