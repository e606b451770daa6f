// The live answer and its controls, with the witness of the chosen row beside it.
// However many rows are held, only a page of them is in the document, and it is redrawn at a bounded rate.

import { Problem, results } from "./api.js";
import { button, emptyState, fill, h, notice, setText } from "./dom.js";
import { download } from "./download.js";
import { clock, count, plural } from "./format.js";
import { monitor } from "./monitor.js";
import { Source } from "./source.js";
import { Table } from "./table.js";
import { shortener, termOf } from "./terms.js";
import { WitnessPanel } from "./witness.js";

/**
 * @import {Entry} from "./bag.js"
 * @import {Details, Row} from "./types.js"
 */

const PAGE = 200;
const MOST_SHOWN = 2000;
const REDRAW = 150;
const STATES = { connecting: "Connecting", live: "Live", reconnecting: "Reconnecting", stopped: "Stopped" };
const REPORTS = { changes: "", rstream: "Last report", istream: "Rows gained", dstream: "Rows lost" };

export class AnswerPanel {
  #status = h("span", { class: "status", role: "status" });
  #filter = h("input", { type: "search", placeholder: "Filter", "aria-label": "Filter rows", spellcheck: "false" });
  #pause = button("Pause", () => this.#togglePause());
  #more = button("Show more", () => this.#showMore(), "quiet");
  #summary = h("span", { class: "summary" });
  #problems = h("div");
  #message = h("div", { class: "message" });
  /** The rows as they were when the user paused. @type {{entries: Entry[], total: number} | null} */
  #paused = null;
  #limit = PAGE;
  #timer = 0;
  #hasDrawn = false;
  #query;
  #shorten;
  #table;
  #witness;

  /** @param {Details} query @param {boolean} wantsReports @param {() => void} changedState */
  constructor(query, wantsReports, changedState) {
    this.#query = query;
    this.#shorten = shortener(query.prefixes);
    let state = "connecting";
    this.source = new Source(query, wantsReports, () => {
      this.#timer ||= setTimeout(() => this.#draw(true), REDRAW);
      if (state === this.source.state) return;
      state = this.source.state;
      changedState();
    });
    const isLog = wantsReports && query.report !== "rstream";
    const timeTitle = isLog ? "Reported" : this.source.mode === "changes" ? "Since" : "";
    const variables = query.written_variables;
    const columns = { variables, shorten: this.#shorten, ranked: query.ordered && !isLog, timeTitle };
    this.#table = new Table(columns, (entry) => this.#witness.open(entry));
    this.#witness = new WitnessPanel(
      query,
      (key) => this.#holds(key),
      () => this.#table.select(null),
    );

    this.#filter.addEventListener("input", () => this.#draw(false));
    const saver = (/** @type {"csv" | "json"} */ format) => {
      const element = button(format.toUpperCase(), () => this.#save(format), "quiet");
      element.ariaLabel = element.title = `Download as ${format.toUpperCase()}`;
      return element;
    };
    const hasRows = query.form !== "ask";
    const title = h("h2", {}, wantsReports ? REPORTS[query.report] : "Answer");
    const downloads = h("span", { class: "downloads" }, "Download", saver("csv"), saver("json"));
    const rows = h(
      "section",
      { class: "card answer" },
      h("header", {}, title, this.#status, h("div", { class: "actions" }, hasRows && this.#filter, this.#pause)),
      this.#problems,
      h("div", { class: "scroller" }, hasRows && this.#table.element, this.#message),
      hasRows && h("footer", {}, this.#summary, this.#more, downloads),
    );
    this.element = h("div", { class: "split" }, rows, this.#witness.element);
    this.#draw(false);
  }

  update() {
    const query = monitor.query(this.#query.name);
    if (query && !monitor.problem) this.source.update(query);
  }

  dispose() {
    clearTimeout(this.#timer);
    this.source.close();
    this.#witness.dispose();
  }

  /** Whether a row is in the answer; undefined if the rows held here can't tell. @param {string} key */
  #holds(key) {
    const { bag, mode, total } = this.source;
    if (mode === "reports") return undefined;
    return bag.has(key) || (bag.size < total ? undefined : false);
  }

  #togglePause() {
    const { bag, total } = this.source;
    this.#paused = this.#paused ? null : { entries: bag.entries.filter((entry) => !entry.gone), total };
    setText(this.#pause, this.#paused ? "Resume" : "Pause");
    this.#draw(false);
  }

  #showMore() {
    this.#limit = Math.min(MOST_SHOWN, this.#limit + PAGE);
    this.#draw(false);
  }

  get #words() {
    return this.#filter.value.toLowerCase().split(/\s+/).filter(Boolean);
  }

  /** @param {Row} row */
  #text(row) {
    let text = "";
    for (const variable of this.#query.variables) {
      const term = termOf(row, variable);
      if (term) text += `${this.#shorten(term)} `;
    }
    return text.toLowerCase();
  }

  /** The first `limit` entries that pass the filter, and how many pass in all. @param {number} limit */
  #select(limit) {
    const entries = this.#paused?.entries ?? this.source.bag.entries;
    const held = this.#paused?.entries.length ?? this.source.bag.size;
    const words = this.#words;
    /** @type {Entry[]} */
    const shown = [];
    let passed = 0;
    for (let at = entries.length - 1; at >= 0 && (words.length > 0 || passed < limit); at--) {
      const entry = entries[at];
      if (entry.gone && !this.#paused) continue;
      if (!words.every((word) => (entry.text ??= this.#text(entry.row)).includes(word))) continue;
      if (passed++ < limit) shown.push(entry);
    }
    return { shown, held, matching: words.length > 0 ? passed : held };
  }

  /** @param {boolean} animate */
  #draw(animate) {
    clearTimeout(this.#timer);
    this.#timer = 0;
    const { state, reason, isLoaded, mode, reportedAt } = this.source;
    const isPaused = this.#paused && state === "live";
    this.#status.className = `status ${isPaused ? "paused" : state}`;
    setText(this.#status, isPaused ? "Paused" : STATES[state]);
    const trouble = state === "reconnecting" && !monitor.problem ? `These rows may be out of date: ${reason}.` : "";
    const shownTrouble = this.#problems.querySelector(".warning");
    if (!trouble) shownTrouble?.remove();
    else if (!shownTrouble) this.#problems.append(notice("warning", trouble));
    if (this.#paused && animate) return;

    const { shown, held, matching } = this.#select(this.#limit);
    const total = this.#paused?.total ?? this.source.total;
    this.#table.show(shown, animate && this.#hasDrawn);
    this.#hasDrawn = isLoaded;
    this.#more.hidden = shown.length >= Math.min(matching, MOST_SHOWN);

    const isNewestFirst = mode === "changes" || (mode === "reports" && this.#query.report !== "rstream");
    const part = isNewestFirst ? "newest" : "first";
    let summary = plural(total, "row");
    if (this.#words.length > 0) {
      summary = `${count(matching)} matching in ${held < total ? `the ${part} ${count(held)} of ` : ""}${summary}`;
      if (shown.length < matching) summary += `; showing ${count(shown.length)}`;
    } else if (shown.length < total) {
      summary = `Showing the ${part} ${count(shown.length)} of ${summary}`;
    }
    if (reportedAt !== null) summary += ` · last report ${clock(reportedAt)}`;
    setText(this.#summary, isLoaded ? summary : "");
    this.#explain(shown[0], total);
  }

  /** Says why the table is empty, or gives an ASK's answer. @param {Entry | undefined} first @param {number} total */
  #explain(first, total) {
    const { state, isLoaded, mode, reportedAt } = this.source;
    /** @type {[string, string] | []} */
    let words = [];
    if (!isLoaded) words = state === "stopped" ? ["No answer", "The query has stopped."] : ["Loading…", ""];
    else if (mode === "reports" && reportedAt === null) words = ["No report yet", "One comes when a window closes."];
    else if (this.#query.form === "ask") words = first ? ["true", "The pattern matches."] : ["false", "No match."];
    else if (!first && total > 0) words = ["No row matches the filter", "It looks for each word in the rows' text."];
    else if (!first) words = ["No rows right now", "They appear here as soon as triples in the window match."];
    const [title = "", detail = ""] = words;
    const isVerdict = title === "true" || title === "false";
    if (this.#message.dataset.title === title) return;
    this.#message.dataset.title = title;
    this.#message.classList.toggle("verdict", isVerdict);
    const why = () => this.#witness.open({ row: {}, key: "", time: null, gone: false });
    fill(this.#message, title && emptyState(title, detail), title === "true" && button("Show why", why));
  }

  /** Saves every row that passes the filter, shown or not. @param {"csv" | "json"} format */
  async #save(format) {
    const { name, variables } = this.#query;
    const { bag, mode, total } = this.source;
    fill(this.#problems);
    let rows = this.#select(Infinity).shown.map((entry) => entry.row);
    if (mode === "results" && bag.size < total) {
      const words = this.#words;
      try {
        rows = (await results(name)).rows.filter((row) => words.every((word) => this.#text(row).includes(word)));
      } catch (error) {
        return fill(this.#problems, notice("error", `The download failed: ${Problem.of(error).message}.`));
      }
    }
    download(name, format, variables, rows);
  }
}
