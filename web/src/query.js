// The view of one query: what it asks, its figures, and tabs for its answer, reports, plan and text.
// It follows the query on the server: one that is replaced, stopped or restarted is read again.

import { AnswerPanel } from "./answer.js";
import { Problem, json, queryUrl } from "./api.js";
import { drawAutomaton } from "./automaton.js";
import { chart } from "./chart.js";
import { editPanel } from "./compose.js";
import { askToRemove } from "./dialogs.js";
import { button, card, facts, fill, h, notice, setText } from "./dom.js";
import { bytes, clock, compact, count, micros, plural } from "./format.js";
import { highlight } from "./highlight.js";
import { IngestPanel } from "./ingest.js";
import { monitor } from "./monitor.js";
import { currentRoute, parseRow, queryLink } from "./routes.js";

/** @import {Details, Query, View} from "./types.js" */

/** The comment that opens a query. @param {string} text */
function description(text) {
  const comment = /^\s*((?:#.*(?:\r?\n|$)[ \t]*)*)/.exec(text)?.[1] ?? "";
  return comment
    .replace(/^[ \t]*#+/gm, "")
    .replace(/\s+/g, " ")
    .trim();
}

/** The query without its opening comment and its prologue. @param {string} text */
function gist(text) {
  return text.replace(/^(?:\s*(?:#.*|PREFIX\s+\S*\s*<[^>]*>|BASE\s*<[^>]*>))*/i, "").trim();
}

/** @param {Details} query @returns {View} */
function planPanel({ text, plan, automata }) {
  const figures = automata.map((automaton) => {
    const how = facts();
    how.show({ Engine: automaton.engine, Roots: automaton.roots ?? "", Keeps: automaton.keeps ?? "" });
    const pattern = h("code", { class: "pattern" }, ...highlight(automaton.pattern));
    return h("div", {}, pattern, how.element, drawAutomaton(automaton).element);
  });
  const texts = h(
    "div",
    { class: "stack" },
    card("Query", h("pre", { tabindex: 0 }, ...highlight(text.trimEnd()))),
    card("Plan", h("pre", { class: "unwrapped", tabindex: 0 }, plan.trimEnd())),
  );
  return { element: h("div", { class: "workbench plan" }, texts, figures.length > 0 && card("Paths", ...figures)) };
}

export class QueryView {
  #status = h("span", { class: "status" });
  #about = h("p", { class: "about" });
  #gist = h("pre", { class: "gist", tabindex: 0 });
  #notices = h("div", { class: "stack" });
  #tabs = h("nav", { class: "tabs", "aria-label": "Parts of the query" });
  #adder = button("Add triples", () => this.#toggleIngest());
  #ingest = h("div");
  #slot = h("div", { class: "slot" });
  #facts = facts();
  #rate = chart("Triples/s", "hue0", (sample) => sample.rate, compact);
  #size = chart(
    "Answer size",
    "hue1",
    (sample) => sample.rows,
    (rows) => count(Math.round(rows)),
  );
  #latency = chart("Latency", "hue2", (sample) => sample.latency, micros);
  /** @type {Details | null} */
  #details = null;
  /** @type {View | null} */
  #panel = null;
  /** The panel, if it is the editor. @type {ReturnType<typeof editPanel> | null} */
  #editor = null;
  #tab = "";
  /** The row in the address, once the answer has been told of it. */
  #row = "";
  /** Whether the query may no longer be the one that was read. */
  #isStale = true;
  /** Whether the panel's feed has ended, so that it must be made again even for the same text. */
  #hasEnded = false;
  #isLoading = false;
  #isDisposed = false;
  #triples = 0;
  #name;

  /** @param {string} name */
  constructor(name) {
    this.#name = name;
    const actions = h(
      "div",
      { class: "actions" },
      this.#adder,
      button("Remove", () => this.#remove()),
    );
    this.element = h(
      "div",
      { class: "view query" },
      h("header", { class: "title" }, h("h1", {}, name), this.#status, actions, this.#about),
      this.#notices,
      h("div", { class: "charts" }, this.#gist, this.#rate.element, this.#size.element, this.#latency.element),
      this.#ingest,
      h("div", { class: "tab-bar" }, this.#tabs, this.#facts.element),
      this.#slot,
    );
  }

  update() {
    const query = monitor.query(this.#name);
    if (!query) return;
    // Counters that have gone back belong to another run of the server, which numbers its queries afresh.
    const isRestarted = query.figures.triples < this.#triples || Boolean(monitor.problem);
    const { revision, status } = this.#details ?? query;
    if (isRestarted || query.revision !== revision || query.status !== status) this.#isStale = true;
    this.#triples = query.figures.triples;
    if (this.#isStale && !monitor.problem) this.#load();
    if (this.#details && this.#tabAt(this.#details) !== this.#tab) this.#openTab(this.#details);
    this.#showFigures(query);
    this.#seekRow();
    this.#panel?.update?.();
  }

  #seekRow() {
    const text = currentRoute().row;
    if (text === this.#row || !(this.#panel instanceof AnswerPanel)) return;
    this.#row = text;
    const row = parseRow(text);
    if (row) this.#panel.seek(row);
  }

  dispose() {
    this.#isDisposed = true;
    this.#panel?.dispose?.();
  }

  /** @param {Query} query */
  #showFigures({ status, reason, warnings, figures }) {
    this.#status.className = `status pill ${status}`;
    setText(this.#status, status);
    const stop = reason && `This query has stopped: ${reason}. Replace it under Edit to start it again.`;
    const errs = figures.errors > 0 ? [`An expression erred on some rows, most lately: ${figures.latest_error}`] : [];
    const doubts = [...warnings, ...errs];
    if (this.#notices.textContent !== [stop, ...doubts].join("")) {
      fill(this.#notices, stop && notice("error", stop), ...doubts.map((doubt) => notice("warning", doubt)));
    }
    const past = monitor.queryPast.get(this.#name) ?? [];
    const { latency } = figures;
    this.#rate.show(past, `${compact(figures.triples)} in all`);
    this.#size.show(past, `+${compact(figures.added)} −${compact(figures.removed)}`);
    this.#latency.show(past, latency.count ? `p99 ${micros(latency.p99)}` : "");
    this.#facts.show({
      Clock: clock(figures.time),
      Window: plural(figures.window, "triple"),
      Memory: bytes(figures.bytes),
      Backlog: figures.backlog ? count(figures.backlog) : "",
      "Dropped as late": figures.dropped ? count(figures.dropped) : "",
      "Rows with errors": figures.errors ? count(figures.errors) : "",
    });
  }

  async #load() {
    if (this.#isLoading) return;
    [this.#isLoading, this.#isStale] = [true, false];
    try {
      /** @type {Details} */
      const details = await json(queryUrl(this.#name));
      if (this.#isDisposed) return;
      const old = this.#details;
      this.#details = details;
      const isSame = old?.text === details.text && old.status === details.status && old.revision === details.revision;
      if (isSame && !this.#hasEnded) return;
      setText(this.#about, description(details.text));
      fill(this.#gist, ...highlight(gist(details.text)));
      // What the user is typing is not thrown away.
      if (this.#tab === "edit" && this.#editor) this.#editor.follow(details);
      else this.#openTab(details);
      this.#seekRow();
    } catch (error) {
      this.#isStale = true;
      if (!this.#panel) fill(this.#slot, notice("error", `The query can't be read: ${Problem.of(error).message}.`));
    } finally {
      this.#isLoading = false;
    }
  }

  /** The tab that the address names. Only a query that makes reports has two for its rows. @param {Details} query */
  #tabAt(query) {
    const { tab } = currentRoute();
    return tab === "plan" || tab === "edit" || (tab === "answer" && query.report !== "changes") ? tab : "";
  }

  /** @param {Details} query */
  #openTab(query) {
    const hasReports = query.report !== "changes";
    const tabs = new Map([["", hasReports ? "Reports" : "Answer"]]);
    if (hasReports) tabs.set("answer", "Answer");
    tabs.set("plan", "Plan").set("edit", "Edit");
    const tab = this.#tabAt(query);
    this.#tab = tab;
    const hadFocus = this.#tabs.contains(document.activeElement);
    const links = [...tabs].map(([id, title]) =>
      h("a", { href: queryLink(this.#name, id), "aria-current": id === tab && "page" }, title),
    );
    fill(this.#tabs, ...links);
    if (hadFocus) links.find((link) => link.ariaCurrent)?.focus();

    this.#panel?.dispose?.();
    this.#hasEnded = false;
    this.#row = "";
    this.#editor = tab === "edit" ? editPanel(query) : null;
    if (tab === "plan") this.#panel = planPanel(query);
    else if (this.#editor) this.#panel = this.#editor;
    else this.#panel = this.#answerPanel(query, hasReports && tab === "");
    fill(this.#slot, this.#panel.element);
    // On a narrow screen the charts fill the view, and the editor would open below it.
    if (this.#editor) this.#editor.element.scrollIntoView({ block: "nearest" });
  }

  /** @param {Details} query @param {boolean} wantsReports */
  #answerPanel(query, wantsReports) {
    const figures = monitor.query(this.#name)?.figures ?? query.figures;
    const panel = new AnswerPanel({ ...query, figures }, wantsReports, async () => {
      const { state } = panel.source;
      if (state === "reconnecting") return;
      // Only a list from after the stop can tell a query that was removed from one that was replaced.
      if (state === "stopped") await monitor.refresh();
      if (this.#panel !== panel || this.#isDisposed) return;
      this.#hasEnded ||= state === "stopped";
      this.#isStale = true;
      if (state === "stopped") this.update();
    });
    return panel;
  }

  #toggleIngest() {
    const named = monitor.query(this.#name)?.streams ?? [];
    const iris = (named.length ? named : monitor.streams).map(({ iri }) => iri);
    const panel = this.#ingest.hasChildNodes() ? null : new IngestPanel(iris);
    fill(this.#ingest, panel?.element);
    this.#adder.ariaExpanded = String(Boolean(panel));
    panel?.focus();
  }

  async #remove() {
    const consequence = "Its answer is discarded, and its subscribers are told that it has stopped.";
    if (!(await askToRemove(this.#name, consequence, queryUrl(this.#name)))) return;
    await monitor.refresh();
    location.hash = "#/";
  }
}
