// The live answer and its controls, with the witness of the chosen row beside it. It can be shown as a table, a graph,
// a chart or a history. However many rows are held, only a page of them is drawn, and at a bounded rate.

import { Problem, results } from "./api.js";
import { Bars } from "./bars.js";
import { button, emptyState, fill, h, notice, setText } from "./dom.js";
import { download } from "./download.js";
import { sleep } from "./feed.js";
import { clock, count, duration, plural } from "./format.js";
import { History, MOST_CHANGES } from "./history.js";
import { monitor } from "./monitor.js";
import { MOST_ROWS, Network } from "./network.js";
import { Selection } from "./selection.js";
import { Source } from "./source.js";
import { Table } from "./table.js";
import { shortener } from "./terms.js";
import { WitnessPanel } from "./witness.js";

/**
 * @import {Entry} from "./bag.js"
 * @import {Order} from "./selection.js"
 * @import {Details, Row} from "./types.js"
 * @typedef {"Table" | "Graph" | "Chart" | "History"} Display
 */

const PAGE = 200;
const MOST_SHOWN = 2000;
const REDRAW = 150;
/** Less than this is no more than the time between two polls and a redraw. */
const LEAST_LAG = 1900;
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
  #body = h("div", { class: "scroller" });
  #switcher = h("div", { class: "tabs small", role: "group", "aria-label": "Show as" });
  /** @type {Display} */
  #display = "Table";
  /** The rows as they were when the user paused. @type {{entries: Entry[], total: number} | null} */
  #paused = null;
  /** Chosen by pressing a heading of the table. @type {Order | null} */
  #order = null;
  #limit = PAGE;
  #timer = 0;
  #hasDrawn = false;
  /** A row from the address, until there are rows to look for it among. @type {Row | null} */
  #sought = null;
  #query;
  #selection;
  #table;
  #network;
  #bars;
  #history;
  #witness;

  /** @param {Details} query @param {boolean} wantsReports @param {() => void} changedState */
  constructor(query, wantsReports, changedState) {
    this.#query = query;
    const shorten = shortener(query.prefixes);
    const variables = query.written_variables;
    this.#selection = new Selection(variables, shorten);
    this.#history = new History(variables, shorten, ({ row, time, why }) => {
      const entry = { ...this.source.bag.find(row), time };
      if (why) this.#witness.recall({ ...entry, why });
      else this.#witness.open(entry);
    });
    let state = "connecting";
    const changed = () => {
      this.#drawSoon();
      if (state === this.source.state) return;
      state = this.source.state;
      changedState();
    };
    this.source = new Source(query, wantsReports, { changed, heard: (event) => this.#history.record(event) });

    const isLog = wantsReports && query.report !== "rstream";
    const timeTitle = isLog ? "Reported" : this.source.mode === "changes" ? "Since" : "";
    const choose = (/** @type {Entry} */ entry) => this.#witness.open(entry);
    this.#table = new Table({ variables, shorten, ranked: query.ordered && !isLog, timeTitle }, choose, (order) => {
      this.#order = order;
      this.#draw(false);
    });
    this.#network = new Network(query, shorten, { choose, changed: () => this.#drawSoon(false) });
    this.#bars = new Bars(variables, shorten, { choose, changed: () => this.#draw(false) });
    this.#witness = new WitnessPanel(
      query,
      (key) => this.#holds(key),
      () => this.#table.select(null),
    );
    this.#filter.addEventListener("input", () => {
      this.#selection.words = this.#filter.value.toLowerCase().split(/\s+/).filter(Boolean);
      this.#draw(false);
    });
    const title = wantsReports ? REPORTS[query.report] : "Answer";
    this.element = h("div", { class: "split" }, this.#card(title), this.#witness.element);
    this.#showAs("Table");
  }

  /** @param {string} title */
  #card(title) {
    /** @type {Display[]} */
    const displays = ["Table", "Graph", "Chart"];
    if (this.#query.report === "changes") displays.push("History");
    fill(this.#switcher, ...displays.map((display) => button(display, () => this.#showAs(display), "tab")));
    const saver = (/** @type {"csv" | "json"} */ format) => {
      const element = button(format.toUpperCase(), () => this.#save(format), "quiet");
      element.ariaLabel = element.title = `Download as ${format.toUpperCase()}`;
      return element;
    };
    const hasRows = this.#query.form !== "ask";
    const downloads = h("span", { class: "downloads" }, "Download", saver("csv"), saver("json"));
    return h(
      "section",
      { class: "card answer" },
      h("header", {}, h("h2", {}, title), this.#status, h("div", { class: "actions" }, this.#pause)),
      hasRows && h("div", { class: "tools" }, this.#switcher, this.#filter),
      this.#problems,
      this.#body,
      hasRows && h("footer", {}, this.#summary, this.#more, downloads),
    );
  }

  update() {
    const query = monitor.query(this.#query.name);
    if (query && !monitor.problem) this.source.update(query);
    this.#showStatus();
  }

  dispose() {
    clearTimeout(this.#timer);
    this.source.close();
    this.#network.dispose();
    this.#witness.dispose();
  }

  /** Opens the witness of a row that a link names. @param {Row} row */
  seek(row) {
    this.#sought = row;
    this.#draw(false);
  }

  /** Whether a row is in the answer; undefined if the rows held here can't tell. @param {string} key */
  #holds(key) {
    const { bag, mode, total } = this.source;
    if (mode === "reports") return undefined;
    return bag.has(key) || (bag.size < total ? undefined : false);
  }

  /** @param {Display} display */
  #showAs(display) {
    this.#display = display;
    this.element.dataset.display = display;
    for (const tab of this.#switcher.children) tab.ariaPressed = String(tab.textContent === display);
    const parts = { Table: this.#table, Graph: this.#network, Chart: this.#bars, History: this.#history };
    const { element } = parts[display];
    fill(this.#body, this.#query.form !== "ask" && element, display === "Table" && this.#message);
    this.#draw(false);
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

  get #entries() {
    return this.#paused?.entries ?? this.source.bag.entries;
  }

  #showStatus() {
    const { state, reason, lag } = this.source;
    let kind = /** @type {string} */ (state);
    let words = STATES[state];
    if (state === "live" && this.#paused) {
      kind = "paused";
      words = "Paused";
    } else if (state === "live" && lag.length >= LEAST_LAG) {
      kind = "behind";
      words = `${duration(lag.length)} behind`;
    }
    this.#status.className = `status ${kind}`;
    setText(this.#status, words);
    const trouble = state === "reconnecting" && !monitor.problem ? `These rows may be out of date: ${reason}.` : "";
    const shownTrouble = this.#problems.querySelector(".warning");
    if (!trouble) shownTrouble?.remove();
    else if (!shownTrouble) this.#problems.append(notice("warning", trouble));
  }

  #drawSoon(isNews = true) {
    this.#timer ||= setTimeout(() => this.#draw(isNews), REDRAW);
  }

  /** @param {boolean} isNews Whether the rows have changed, and not just the way in which they are shown. */
  #draw(isNews) {
    clearTimeout(this.#timer);
    this.#timer = 0;
    this.#showStatus();
    if (this.#paused && isNews) return;
    const { isLoaded, reportedAt, bag } = this.source;
    this.#more.hidden = true;
    this.#selection.order = this.#shownOrder;
    if (!this.#selection.prepare(this.#entries)) {
      this.#timer = setTimeout(() => this.#draw(isNews), 0);
      return;
    }
    const summary = this.#display === "History" ? this.#drawHistory() : this.#drawRows(isNews);
    const report = reportedAt === null ? "" : ` · last report ${clock(reportedAt)}`;
    setText(this.#summary, isLoaded ? summary + report : "");
    if (isLoaded && this.#sought) {
      const entry = bag.find(this.#sought);
      this.#sought = null;
      this.#table.select(entry);
      this.#witness.open(entry);
    }
  }

  /** Returns what the footer says. */
  #drawHistory() {
    const listed = this.#history.show(this.#selection.words);
    if (!this.source.hearsChanges) return "This answer is too large to follow change by change";
    return `${plural(listed, "change")} since this view was opened; it keeps the last ${MOST_CHANGES}`;
  }

  /** Returns what the footer says. @param {boolean} isNews */
  #drawRows(isNews) {
    const held = this.#paused?.entries.length ?? this.source.bag.size;
    const total = this.#paused?.total ?? this.source.total;
    const limit = { Table: this.#limit, Graph: MOST_ROWS, Chart: PAGE, History: 0 }[this.#display];
    const { shown, matching } = this.#selection.pick(this.#entries, limit, Boolean(this.#paused));
    let drawn = shown.length;
    if (this.#display === "Graph") drawn = this.#network.show(shown);
    else if (this.#display === "Chart") drawn = this.#bars.show(shown);
    else {
      this.#table.show(shown, isNews && this.#hasDrawn);
      this.#hasDrawn = this.source.isLoaded;
      this.#more.hidden = drawn >= Math.min(matching ?? held, MOST_SHOWN);
      this.#explain(shown[0], total);
    }

    const { mode } = this.source;
    const isNewestFirst = mode === "changes" || (mode === "reports" && this.#query.report !== "rstream");
    const heldPart = isNewestFirst ? "newest" : "first";
    const all = plural(total, "row");
    const among = held < total ? `the ${heldPart} ${count(held)} of ${all}` : all;
    if (matching !== null) {
      return `${count(matching)} matching in ${among}${drawn < matching ? `; showing ${count(drawn)}` : ""}`;
    }
    if (drawn >= total || drawn === 0) return all;
    if (this.#selection.order) return `Showing ${count(drawn)} of ${among}`;
    return `Showing the ${heldPart} ${count(drawn)} of ${all}`;
  }

  /** A chart has its largest values first, unless the query or the user has chosen an order. @returns {Order?} */
  get #shownOrder() {
    if (this.#order || this.#display !== "Chart" || this.#query.ordered) return this.#order;
    const variable = this.#bars.column(this.#entries.slice(-PAGE));
    return variable ? { variable, descending: true } : null;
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
    const why = () => this.#witness.open(this.source.bag.find({}));
    fill(this.#message, title && emptyState(title, detail), title === "true" && button("Show why", why));
  }

  /** Saves every row that passes the filter, shown or not. @param {"csv" | "json"} format */
  async #save(format) {
    const { name, variables } = this.#query;
    const { bag, mode, total } = this.source;
    fill(this.#problems);
    let entries = this.#entries.filter((entry) => this.#paused || !entry.gone);
    if (mode === "results" && bag.size < total) {
      try {
        entries = (await results(name)).rows.map((row) => ({ row, key: "", time: null, gone: false })).reverse();
      } catch (error) {
        return fill(this.#problems, notice("error", `The download failed: ${Problem.of(error).message}.`));
      }
    }
    while (!this.#selection.prepare(entries)) await sleep(0);
    const rows = this.#selection.pick(entries, Infinity, true).shown.map((entry) => entry.row);
    await download(name, format, variables, rows);
  }
}
