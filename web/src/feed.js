// A query's server-sent events, with reconnection.
//
// They are read with `fetch`, since an EventSource would put the token in a URL, hide why it was refused, and
// take events in faster than the page can use them. A hidden tab lets go of its connection: a browser has
// only six for each server.

import { Problem, queryUrl, request } from "./api.js";

const RETRY = { first: 500, longest: 5000 };
/** The server writes at least every 10 s, so this much silence is a dead connection. */
const SILENCE = 35_000;
/** The longest that events are handled without letting the browser draw. */
const SLICE = 15;

/**
 * @typedef {object} Listener
 * @property {(name: string, data: string) => void} event
 * @property {() => void} opened
 * @property {(problem: Problem) => void} lost
 */

/** @param {number} millis */
export const sleep = (millis) => new Promise((resolve) => setTimeout(resolve, millis));

/**
 * The server ends lines with LF alone, and gives each event one line of data.
 * @param {Response} response @param {() => void} heard
 * @returns {AsyncGenerator<Record<string, string>>}
 */
async function* events(response, heard) {
  const reader = /** @type {ReadableStream} */ (response.body).pipeThrough(new TextDecoderStream()).getReader();
  /** @type {Record<string, string>} */
  let fields = {};
  let unfinished = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    heard();
    const lines = chunk.value.split("\n");
    lines[0] = unfinished + lines[0];
    unfinished = lines.pop() ?? "";
    for (const line of lines) {
      const colon = line.indexOf(": ");
      if (colon > 0) fields[line.slice(0, colon)] = line.slice(colon + 2);
      if (line) continue;
      if (fields.event) yield fields;
      fields = {};
    }
  }
}

/**
 * Follows the events until `stopped` or until `signal` aborts.
 * @param {string} name @param {boolean} withSnapshot @param {Listener} listener @param {AbortSignal} signal
 */
export async function follow(name, withSnapshot, listener, signal) {
  const url = `${queryUrl(name)}/events?snapshot=${withSnapshot}`;
  let [lastId, retry] = ["", RETRY.first];
  while (!signal.aborted) {
    if (document.hidden) {
      await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true, signal }));
      continue;
    }
    const attempt = new AbortController();
    const abort = () => attempt.abort();
    signal.addEventListener("abort", abort, { signal: attempt.signal });
    document.addEventListener("visibilitychange", abort, { signal: attempt.signal });
    let watchdog = 0;
    const heard = () => {
      clearTimeout(watchdog);
      watchdog = setTimeout(abort, SILENCE);
    };
    let failure;
    try {
      /** @type {Record<string, string>} */
      const headers = lastId ? { "last-event-id": lastId } : {};
      const response = await request(url, { headers, signal: attempt.signal });
      listener.opened();
      heard();
      let rested = performance.now();
      for await (const { id, event, data } of events(response, heard)) {
        if (signal.aborted) return;
        [lastId, retry] = [id, RETRY.first];
        listener.event(event, data);
        if (event === "stopped") return;
        if (performance.now() - rested < SLICE) continue;
        await sleep(0);
        rested = performance.now();
      }
    } catch (error) {
      failure = error;
    } finally {
      clearTimeout(watchdog);
      abort();
    }
    if (signal.aborted || document.hidden) continue;
    listener.lost(Problem.of(failure));
    await sleep(retry);
    retry = Math.min(retry * 2, RETRY.longest);
  }
}
