// How far the rows on show are behind the stream. They can lag twice over: the query may have triples that it has yet
// to take in, and the page may have changes that it has yet to read.
//
// Each poll notes what the server had at that moment. The lag is the age of the oldest note that the rows lack.

/** @import {Figures} from "./types.js" */

/** With no event for this long, none is waiting to be read. */
const QUIET = 700;
const MOST_NOTES = 3600;

export class Lag {
  /** In milliseconds, as of the last poll. A poll that is slow in coming is no sign of a lag. */
  length = 0;
  /** @type {{at: number, triples: number, clock: number}[]} */
  #notes = [];
  /** The stream's time in the last event, and when that event was read. */
  #heardTime = -Infinity;
  #heardAt = -Infinity;

  /** @param {number} time */
  heard(time) {
    this.#heardTime = time;
    this.#heardAt = performance.now();
  }

  /**
   * @param {Figures} figures
   * @param {number | null} readAt For rows from `/results`, the last moment at which they are known to have been
   *   current. Null for rows that events keep.
   */
  note({ triples, backlog, time }, readAt) {
    const now = performance.now();
    if (this.#notes.length < MOST_NOTES) this.#notes.push({ at: now, triples: triples + backlog, clock: time ?? 0 });
    const isQuiet = now - this.#heardAt > QUIET;
    this.#notes = this.#notes.filter((note) => {
      const isTakenIn = backlog === 0 || triples >= note.triples;
      const isRead = readAt === null ? isQuiet || this.#heardTime >= note.clock : readAt >= note.at;
      return !isTakenIn || !isRead;
    });
    this.length = now - (this.#notes[0]?.at ?? now);
  }
}
