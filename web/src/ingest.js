// A panel that posts pasted text, or a dropped file, to a stream, and says what became of the triples.

import { json, streamUrl } from "./api.js";
import { button, card, fill, h, notice } from "./dom.js";
import { Editor } from "./editor.js";
import { SAMPLE_TRIPLES } from "./examples.js";
import { bytes, count, plural } from "./format.js";
import { monitor } from "./monitor.js";

/** @import {Receipt} from "./types.js" */

/** The server's name of each format, its title, and its files' extensions. */
const FORMATS = [
  ["native", "N-Triples or RDF Patch", "nt", "patch", "rdfp"],
  ["turtle", "Turtle", "ttl"],
  ["trig", "TriG", "trig"],
  ["nquads", "N-Quads", "nq"],
  ["jsonld", "JSON-LD", "jsonld", "json"],
  ["rdfxml", "RDF/XML", "rdf", "xml", "owl"],
  ["edges", "CSV or TSV edges", "csv", "tsv", "tab"],
];
const PLACEHOLDER = "Paste triples here, or drop a file.\n<subject> <predicate> <object> . #@time 2026-03-01T09:00:00Z";
const MOST_ERRORS = 5;

/** @param {Receipt} receipt */
function describe({ accepted, late, held, skipped, errors = [], warnings = [] }) {
  const others = Object.entries({ late, held, skipped }).filter(([, number]) => number > 0);
  const parts = [
    `${plural(accepted, "triple")} accepted`,
    ...others.map(([word, number]) => `${count(number)} ${word}`),
  ];
  const bad = errors.slice(0, MOST_ERRORS).map(({ line, detail }) => (line ? `Line ${line}: ${detail}` : detail));
  return [notice("success", `${parts.join(", ")}.`), ...[...warnings, ...bad].map((text) => notice("warning", text))];
}

/** @param {string[]} iris The streams to choose from. */
export function ingestPanel(iris) {
  const editor = new Editor("Triples", PLACEHOLDER, submit);
  const streams = iris.map((iri) => h("option", { value: iri }, monitor.stream(iri)?.name ?? iri));
  const stream = h("select", { "aria-label": "Stream", hidden: iris.length < 2 }, ...streams);
  const formats = FORMATS.map(([value, title]) => h("option", { value }, title));
  const format = h("select", { "aria-label": "Format" }, ...formats);
  const skip = h("input", { type: "checkbox" });
  const picker = h("input", { type: "file", hidden: true });
  const [chosen, outcome] = [h("div", { class: "file", hidden: true }), h("div")];
  const send = button("Send", submit, "primary");
  /** It is sent as it is, and never read into the page. @type {File | undefined} */
  let file;

  /** @param {File | undefined} next */
  function choose(next) {
    file = next;
    picker.value = "";
    [chosen.hidden, editor.element.hidden] = [!file, Boolean(file)];
    const extension = file?.name.toLowerCase().replace(/\.gz$/, "").split(".").pop() ?? "";
    format.value = FORMATS.find((known) => known.slice(2).includes(extension))?.[0] ?? "native";
    fill(outcome);
    if (!file) return;
    fill(
      chosen,
      h("strong", {}, file.name),
      bytes(file.size),
      button("Discard", () => choose(undefined), "quiet"),
    );
    send.focus();
  }

  async function submit() {
    if (send.disabled) return;
    const body = file ?? editor.text;
    if (!file && !editor.text.trim()) return fill(outcome, notice("warning", "There is nothing to send yet."));
    const options = new URLSearchParams({ "input-format": format.value, "on-error": skip.checked ? "skip" : "stop" });
    send.disabled = true;
    fill(outcome);
    try {
      const receipt = await json(`${streamUrl(stream.value)}?${options}`, { method: "POST", body });
      if (file) choose(undefined);
      fill(outcome, ...describe(receipt));
    } catch (error) {
      fill(outcome, editor.complain(error, typeof body === "string" ? body : null));
    }
    send.disabled = false;
  }

  function sample() {
    choose(undefined);
    editor.text = SAMPLE_TRIPLES;
  }

  const sources = [button("Sample", sample, "quiet"), button("Choose a file", () => picker.click())];
  const actions = h("div", { class: "actions" }, ...sources, picker, send);
  const footer = h("footer", {}, stream, format, h("label", {}, skip, "Skip bad lines"), actions);
  const element = card("Add triples", editor.element, chosen, outcome, footer);
  element.classList.add("ingest");
  picker.addEventListener("change", () => choose(picker.files?.[0]));
  element.addEventListener("dragover", (event) => {
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    element.classList.add("dropping");
  });
  element.addEventListener("dragleave", () => element.classList.remove("dropping"));
  element.addEventListener("drop", (event) => {
    element.classList.remove("dropping");
    const files = event.dataTransfer?.files;
    if (!files?.length) return;
    event.preventDefault();
    if (files.length > 1) fill(outcome, notice("warning", "Drop one file at a time."));
    else choose(files[0]);
  });
  return { element, focus: () => editor.input.focus() };
}
