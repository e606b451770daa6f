// Why a row is in the answer. A witness costs the server a search, so one is asked for only when the user chooses a
// row, and again when an edge of it has expired and the row may have outlived it. Under `WITNESSES` a row brings the
// witness that it was added with, which can be shown even after the row has gone.

import { Problem, why } from "./api.js";
import { drawAutomaton } from "./automaton.js";
import { button, emptyState, fill, h, notice, setText } from "./dom.js";
import { clock, duration } from "./format.js";
import { highlight } from "./highlight.js";
import { monitor } from "./monitor.js";
import { drawPath } from "./path.js";
import { linkButton, rowLink } from "./routes.js";
import { bindingList } from "./steps.js";
import { shortener } from "./terms.js";

/**
 * @import {Entry} from "./bag.js"
 * @import {Automaton, Details, Why} from "./types.js"
 */

const TICK = 250;
/** Time for news of the row's own expiry to arrive, before another witness is looked for. */
const GRACE = 1000;
const LEAD = "The answer is live. Rows appear as triples arrive, and fade as those triples leave the window.";
const GONE = "This row has left the answer.";

/** @param {Automaton} automaton */
const heading = (automaton) => h("code", { class: "pattern" }, ...highlight(automaton.pattern));

export class WitnessPanel {
  #body = h("div", { class: "scroller" });
  #verdict = h("p", { class: "outlook" });
  #actions = h("div", { class: "actions" });
  /** @type {Entry | null} */
  #entry = null;
  /** @type {ReturnType<typeof drawPath>[]} */
  #drawings = [];
  /** The query's clock when the witness was found. */
  #time = -Infinity;
  /** When the witness was first seen to be out of date. */
  #staleAt = Infinity;
  #hasLeft = false;
  /** Whether what is on show is a witness from the history, which is left as it was. */
  #isRecalled = false;
  /** Whether the last request brought a witness. One that is under way or has failed is never repeated. */
  #isDrawn = false;
  #loading = new AbortController();
  #timer = setInterval(() => this.#tick(), TICK);
  #query;
  #shorten;
  #holds;

  /**
   * @param {Details} query
   * @param {(key: string) => boolean | undefined} holds Whether a row is in the answer, if that is known.
   * @param {() => void} closed
   */
  constructor(query, holds, closed) {
    this.#query = query;
    this.#shorten = shortener(query.prefixes);
    this.#holds = holds;
    const close = () => {
      this.#rest();
      closed();
    };
    fill(
      this.#actions,
      linkButton("Copy link", () => rowLink(query.name, this.#entry?.row ?? {})),
      button("Refresh", () => this.#load(), "quiet"),
      button("Close", close, "quiet"),
    );
    const header = h("header", {}, h("h2", {}, "Witness"), this.#actions);
    this.element = h("section", { class: "card witness", "aria-label": "Witness" }, header, this.#body);
    this.#rest();
  }

  /** @param {Entry} entry */
  open(entry) {
    [this.#entry, this.#drawings, this.#actions.hidden] = [entry, [], false];
    if (entry.why) this.#draw(entry.why);
    else this.#show(emptyState("Looking for a path…"));
    this.#load().then(() => this.element.scrollIntoView({ block: "nearest" }));
  }

  /** Shows the witness that a row had when it was added. @param {Entry & {why: Why}} entry */
  recall(entry) {
    this.#loading.abort();
    this.#entry = entry;
    this.#isRecalled = true;
    this.#actions.hidden = false;
    this.#draw(entry.why);
    for (const drawing of this.#drawings) drawing.tick(this.#time);
    this.#verdict.classList.remove("gone");
    setText(this.#verdict, `As it was when the row was added, at ${clock(entry.why.time)}.`);
    this.element.scrollIntoView({ block: "nearest" });
  }

  dispose() {
    clearInterval(this.#timer);
    this.#loading.abort();
  }

  /** With no row chosen, shows the automata alone. */
  #rest() {
    this.#loading.abort();
    [this.#entry, this.#drawings, this.#actions.hidden] = [null, [], true];
    const { automata, form } = this.#query;
    const how =
      form === "ask" ? "When the answer is true, Show why draws" : "Click a row, or press Enter on it, to see";
    const invitation = automata.length
      ? emptyState("Why is a row here?", `${how} the path of triples behind it, and how long each has left.`)
      : emptyState("No paths to draw", "Witnesses are for property paths, and this query has none.");
    const figures = automata.map((automaton) => h("div", {}, heading(automaton), drawAutomaton(automaton).element));
    invitation.prepend(h("p", { class: "lead" }, LEAD));
    fill(this.#body, h("div", { class: "resting" }, invitation, ...figures));
  }

  /** Shows the chosen row above `parts`. @param {HTMLElement[]} parts */
  #show(...parts) {
    const bindings = bindingList(this.#entry?.row ?? {}, this.#query.written_variables, this.#shorten, 2000);
    setText(this.#verdict, "");
    fill(this.#body, bindings, this.#verdict, ...parts);
  }

  async #load() {
    const entry = this.#entry;
    if (!entry) return;
    this.#loading.abort();
    const { signal } = (this.#loading = new AbortController());
    this.#isDrawn = false;
    this.#hasLeft = false;
    this.#isRecalled = false;
    if (this.#query.automata.length === 0) {
      return this.#show(emptyState("No paths to draw", "This query has no property path."));
    }
    try {
      if (this.#holds(entry.key) === false) throw new Problem(404, { detail: GONE });
      this.#draw(await why(this.#query.name, entry.row, signal));
    } catch (error) {
      if (signal.aborted) return;
      const problem = Problem.of(error);
      this.#hasLeft = problem.status === 404;
      if (!this.#hasLeft) {
        this.#drawings = [];
        this.#show(notice("error", `No witness: ${problem.message}.`));
      } else if (this.#drawings.length === 0) {
        this.#show();
      }
    }
    this.#tick();
  }

  /** @param {Why} witness */
  #draw({ paths, automata, time }) {
    [this.#drawings, this.#time, this.#staleAt, this.#isDrawn] = [[], time ?? -Infinity, Infinity, true];
    const parts = paths.map((path, index) => {
      const automaton = this.#query.automata[automata[index]];
      if (!path?.length) {
        const note = path
          ? "The empty path matches: both ends are the same."
          : "This row doesn't rest on this pattern.";
        return h("div", {}, heading(automaton), h("p", { class: "outlook" }, note));
      }
      const drawing = drawPath(path, automaton, this.#shorten);
      this.#drawings.push(drawing);
      return h("div", {}, heading(automaton), drawing.element);
    });
    if (parts.length) this.#show(...parts);
    else this.#show(emptyState("No paths to draw", "This row is here because a path is absent."));
  }

  /** The query's clock. Between polls it runs on only if every stream follows the wall clock. */
  #now() {
    const query = monitor.query(this.#query.name);
    const streams = query?.streams.map(({ iri }) => monitor.stream(iri)) ?? [];
    const runs = !monitor.problem && streams.length > 0 && streams.every((stream) => stream?.clock === "wall");
    const elapsed = runs ? performance.now() - (monitor.readAt ?? 0) : 0;
    return (this.#time = Math.max(this.#time, (query?.figures.time ?? -Infinity) + elapsed));
  }

  #tick() {
    if (!this.#entry || this.#isRecalled || document.hidden) return;
    const now = this.#now();
    const left = Math.min(...this.#drawings.map((drawing) => drawing.soonest)) - now;
    for (const drawing of this.#drawings) drawing.tick(now);
    const holds = this.#holds(this.#entry.key);
    if (holds === false) this.#hasLeft = true;
    else if (holds && this.#hasLeft && this.#isDrawn) return void this.#load();

    let words = "";
    if (this.#hasLeft) words = GONE;
    else if (left <= 0) words = "An edge has expired. Looking for another path…";
    else if (left < Infinity) words = `This path holds for ${duration(left)} more, until its first edge expires.`;
    setText(this.#verdict, words);
    this.#verdict.classList.toggle("gone", this.#hasLeft);
    if (this.#hasLeft || !this.#isDrawn || left > 0) return;
    this.#staleAt = Math.min(this.#staleAt, performance.now());
    if (performance.now() - this.#staleAt > GRACE) this.#load();
  }
}
