// The view for writing a query and trying it: a new one, or one to replace another. Drafts last as long as the tab.

import { json, queryUrl } from "./api.js";
import { Completion } from "./completion.js";
import { button, card, fill, h } from "./dom.js";
import { Editor } from "./editor.js";
import { EXAMPLES } from "./examples.js";
import { monitor } from "./monitor.js";
import { currentRoute, draftLink, linkButton, queryLink } from "./routes.js";
import { remembered } from "./storage.js";
import { runOnce } from "./trial.js";

/** @import {Details, Query, View} from "./types.js" */

/** By the name of the query to replace; the new query's is "". @type {Map<string, ReturnType<typeof remembered>>} */
const drafts = new Map();

/** @param {string} name */
function draftOf(name) {
  const draft = drafts.get(name) ?? remembered("sessionStorage", name ? `draft.${name}` : "draft");
  drafts.set(name, draft);
  return draft;
}

class QueryForm {
  editor = new Editor("Query", "Write a query, or pick an example.", () => this.#submit());
  problems = h("div");
  #name = h("input", { "aria-label": "Name", placeholder: "Name, if it has no REGISTER", spellcheck: "false" });
  #try = button("Run once", () => this.#runOnce());
  #revert = button("Discard changes", () => this.#discard(), "quiet");
  #trial = h("div");
  #trying = new AbortController();
  #send;
  #old;
  #draft;

  /** @param {Details | null} old The query to replace. @param {string} [text] To start from, in place of the draft. */
  constructor(old, text) {
    this.#old = old;
    this.#draft = draftOf(old?.name ?? "");
    this.#send = button(old ? "Replace" : "Register", () => this.#submit(), "primary");
    this.#send.title = "Ctrl-Enter";
    this.editor.text = text || this.#draft.get() || (old?.text ?? EXAMPLES[0].text);
    this.#revert.hidden = !old || !this.#draft.get();
    this.editor.input.addEventListener("input", () => {
      this.#draft.set(this.editor.text === this.#old?.text ? "" : this.editor.text);
      this.#revert.hidden = !old || !this.#draft.get();
      // The address holds the text as it was, and a reload would bring that back.
      if (!old && currentRoute().name) history.replaceState(null, "", "#/new");
    });
    const link = !old && linkButton("Copy link", () => draftLink(this.editor.text));
    const note = old && h("span", {}, "The new query starts from the triples that its streams have kept.");
    const actions = h("div", { class: "actions" }, link, this.#revert, this.#try, this.#send);
    const form = card("Query", this.editor.element, this.problems, h("footer", {}, note ?? this.#name, actions));
    form.classList.add("compose");
    this.element = h("div", { class: "stack composing" }, form, new Completion(this.editor).element, this.#trial);
  }

  /** Follows a query that was replaced elsewhere, unless the user has made changes. @param {Details} query */
  follow(query) {
    this.#old = query;
    if (!this.#draft.get()) this.editor.text = query.text;
  }

  dispose() {
    this.#trying.abort();
  }

  #discard() {
    this.editor.replace(0, this.editor.text.length, this.#old?.text ?? "");
  }

  async #runOnce() {
    const body = this.editor.text;
    this.#try.disabled = true;
    fill(this.problems);
    fill(this.#trial);
    try {
      fill(this.#trial, await runOnce(body, this.#trying.signal));
      this.#trial.scrollIntoView({ block: "nearest" });
    } catch (error) {
      fill(this.problems, this.editor.complain(error, body));
    }
    this.#try.disabled = false;
  }

  async #submit() {
    if (this.#send.disabled) return;
    const old = this.#old;
    const body = this.editor.text;
    const name = this.#name.value.trim();
    const named = name ? `?name=${encodeURIComponent(name)}` : "";
    const kept = new URLSearchParams(old?.options);
    const [method, url] = old ? ["PUT", `${queryUrl(old.name)}?${kept}`] : ["POST", `queries${named}`];
    this.#send.disabled = true;
    fill(this.problems);
    try {
      /** @type {Query} */
      const query = await json(url, { method, body, headers: { "content-type": "application/sparql-query" } });
      this.#draft.set("");
      await monitor.refresh();
      if (this.element.isConnected) location.hash = queryLink(query.name);
    } catch (error) {
      fill(this.problems, this.editor.complain(error, body));
    }
    this.#send.disabled = false;
  }
}

/** @param {Details} query */
export const editPanel = (query) => new QueryForm(query);

/** @param {string} text From a link; empty for the tab's own draft. @returns {View} */
export function composeView(text) {
  const form = new QueryForm(null, text);
  const { editor } = form;
  const choices = EXAMPLES.map(({ title, about, text }) => {
    const choice = h("button", { type: "button" }, h("strong", {}, title), h("span", {}, about));
    choice.addEventListener("click", () => {
      fill(form.problems);
      editor.replace(0, editor.text.length, text);
      // On a narrow screen the examples stand below the editor.
      form.element.scrollIntoView({ block: "nearest" });
    });
    return h("li", {}, choice);
  });
  const about =
    "A query here is SPARQL with a window, such as the last 60 seconds of a stream. Once registered it keeps " +
    "running, and its answer changes as triples arrive and expire. Tab completes a word.";
  const element = h(
    "div",
    { class: "view" },
    h("header", { class: "title" }, h("h1", {}, "New query"), h("p", { class: "about" }, about)),
    h("div", { class: "workbench" }, form.element, card("Examples", h("ul", { class: "examples" }, ...choices))),
  );
  // A link that is followed while the view is open brings its own text.
  let linked = text;
  editor.input.addEventListener("input", () => (linked = currentRoute().name));
  function update() {
    const { name } = currentRoute();
    if (name && name !== linked) editor.text = name;
    linked = name;
  }
  return { element, update, dispose: () => form.dispose() };
}
