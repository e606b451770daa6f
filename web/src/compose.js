// The view for writing a query: a new one, or one to replace another. Drafts last as long as the tab.

import { json, queryUrl } from "./api.js";
import { button, card, fill, h } from "./dom.js";
import { Editor } from "./editor.js";
import { EXAMPLES } from "./examples.js";
import { monitor } from "./monitor.js";
import { queryLink } from "./routes.js";
import { remembered } from "./storage.js";

/** @import {Details, Query, View} from "./types.js" */

const draft = remembered("sessionStorage", "draft");

/** The editor and its buttons. @param {Details | null} old The query to replace. */
function form(old) {
  const editor = new Editor("Query", "Write a query, or pick an example.", submit);
  const name = h("input", { "aria-label": "Name", placeholder: "Name, if it has no REGISTER", spellcheck: "false" });
  const problems = h("div");
  const send = button(old ? "Replace" : "Register", submit, "primary");

  async function submit() {
    if (send.disabled) return;
    const body = editor.text;
    const named = name.value.trim() ? `?name=${encodeURIComponent(name.value.trim())}` : "";
    const kept = new URLSearchParams(old?.options);
    const [method, url] = old ? ["PUT", `${queryUrl(old.name)}?${kept}`] : ["POST", `queries${named}`];
    send.disabled = true;
    fill(problems);
    try {
      /** @type {Query} */
      const query = await json(url, { method, body, headers: { "content-type": "application/sparql-query" } });
      if (!old) draft.set("");
      await monitor.refresh();
      if (element.isConnected) location.hash = queryLink(query.name);
    } catch (error) {
      fill(problems, editor.complain(error, body));
    }
    send.disabled = false;
  }

  editor.text = old?.text ?? (draft.get() || EXAMPLES[0].text);
  if (!old) editor.input.addEventListener("input", () => draft.set(editor.text));
  const hint = h("span", { class: "hint" }, h("kbd", {}, "Ctrl"), " ", h("kbd", {}, "Enter"));
  const note = old && h("span", {}, "The new query starts from the triples that its streams have kept.");
  const footer = h("footer", {}, note ?? name, h("div", { class: "actions" }, hint, send));
  const element = card("Query", editor.element, problems, footer);
  element.classList.add("compose");
  return { element, editor, problems };
}

/** @param {Details} query @returns {View} */
export function editPanel(query) {
  return { element: form(query).element };
}

/** @returns {View} */
export function composeView() {
  const { element, editor, problems } = form(null);
  const choices = EXAMPLES.map(({ title, about, text }) => {
    const choice = h("button", { type: "button" }, h("strong", {}, title), h("span", {}, about));
    choice.addEventListener("click", () => {
      fill(problems);
      editor.input.focus();
      editor.input.select();
      // Unlike setting the text, this can be undone.
      if (!document.execCommand("insertText", false, text)) editor.text = text;
    });
    return h("li", {}, choice);
  });
  const about =
    "A query here is SPARQL with a window, such as the last 60 seconds of a stream. Once registered it keeps " +
    "running, and its answer changes as triples arrive and expire.";
  return {
    element: h(
      "div",
      { class: "view" },
      h("header", { class: "title" }, h("h1", {}, "New query"), h("p", { class: "about" }, about)),
      h("div", { class: "workbench" }, element, card("Examples", h("ul", { class: "examples" }, ...choices))),
    ),
  };
}
