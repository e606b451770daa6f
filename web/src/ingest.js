// A panel that sends pasted text, or a dropped file, to a stream or a static graph. Until it is sent, the server is
// asked for a dry run at each change, so that the user sees how it will be read and can correct that.

import { Problem, json, streamUrl } from "./api.js";
import { button, card, fill, h, notice } from "./dom.js";
import { Editor } from "./editor.js";
import { SAMPLE_TRIPLES } from "./examples.js";
import { bytes } from "./format.js";
import { monitor } from "./monitor.js";
import { ReadOptions } from "./options.js";
import { drawPreview } from "./preview.js";
import { describeReceipt, droppedByReaders, remarks } from "./receipt.js";

/** @import {Preview} from "./types.js" */

const PLACEHOLDER = "Drop a file here: CSV, JSON or RDF. Or paste it.\n<subject> <predicate> <object> .";
/** How long after the last key a preview is asked for. */
const PAUSE = 300;
/** A file that has a row to a line is previewed by its start. Any other must be read whole. */
const PREVIEWED = { start: 1 << 20, whole: 16 << 20 };
const BY_LINE = /\.(csv|tsv|tab|txt|jsonl|ndjson|nt|nq)$/i;

/** The part of a file to preview; null if it is too large. @param {File} file */
async function startOf(file) {
  if (file.size <= PREVIEWED.start) return file;
  if (BY_LINE.test(file.name)) {
    const start = new Uint8Array(await file.slice(0, PREVIEWED.start).arrayBuffer());
    const end = start.lastIndexOf("\n".charCodeAt(0));
    if (end > 0) return file.slice(0, end + 1);
  }
  return file.size <= PREVIEWED.whole ? file : null;
}

export class IngestPanel {
  #editor = new Editor("Triples", PLACEHOLDER, () => this.#submit());
  #options = new ReadOptions(() => this.#previewSoon());
  #graph = h("input", { "aria-label": "Graph", placeholder: "A graph's IRI, if any", spellcheck: "false" });
  #picker = h("input", { type: "file", hidden: true });
  #chosen = h("div", { class: "file", hidden: true });
  #reading = h("div", { class: "preview", "aria-label": "How it will be read", role: "group" });
  #bench = h("div", { class: "bench", hidden: true }, this.#reading, this.#options.element);
  #outcome = h("div", { class: "outcome" });
  #send = button("Send", () => this.#submit(), "primary");
  /** It is sent as it is, and never read into the page. @type {File | undefined} */
  #file;
  /** @type {Preview | null} */
  #preview = null;
  #previewing = new AbortController();
  #timer = 0;
  #target;
  #sent;

  /** @param {string[]} iris The streams to choose from, beside static data. @param {() => void} [sent] */
  constructor(iris, sent = () => {}) {
    this.#sent = sent;
    const streams = iris.map((iri) => h("option", { value: iri }, `Stream ${monitor.stream(iri)?.name ?? iri}`));
    const fixed = h("option", { value: "" }, "Static data");
    this.#target = h("select", { "aria-label": "Send to", hidden: iris.length === 0 }, ...streams, fixed);
    this.#graph.hidden = iris.length > 0;
    const sample = () => {
      this.#editor.text = SAMPLE_TRIPLES;
      this.#choose(undefined);
    };
    const sources = [button("Sample", sample, "quiet"), button("Choose a file", () => this.#picker.click())];
    const actions = h("div", { class: "actions" }, ...sources, this.#picker, this.#send);
    const footer = h("footer", {}, this.#target, this.#graph, actions);
    const title = iris.length > 0 ? "Add triples" : "Add static data";
    this.element = card(title, this.#editor.element, this.#chosen, this.#bench, this.#outcome, footer);
    this.element.classList.add("ingest");

    this.#target.addEventListener("change", () => {
      this.#graph.hidden = this.#target.value !== "";
      this.#previewSoon();
    });
    this.#editor.input.addEventListener("input", () => this.#previewSoon());
    this.#picker.addEventListener("change", () => this.#choose(this.#picker.files?.[0]));
    this.#acceptDrops();
  }

  focus() {
    this.#editor.input.focus();
  }

  #acceptDrops() {
    const { element } = this;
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
      if (files.length > 1) fill(this.#outcome, notice("warning", "Drop one file at a time."));
      else this.#choose(files[0]);
    });
  }

  /** @param {File | undefined} file */
  #choose(file) {
    this.#showFile(file);
    this.#options.expect(file?.name ?? "");
    fill(this.#reading);
    this.#previewSoon(0);
    if (file) this.#send.focus({ preventScroll: true });
  }

  /** @param {File | undefined} file */
  #showFile(file) {
    this.#file = file;
    this.#picker.value = "";
    this.#chosen.hidden = !file;
    this.#editor.element.hidden = Boolean(file);
    const discard = button("Discard", () => this.#choose(undefined), "quiet");
    if (file) fill(this.#chosen, h("strong", {}, file.name), bytes(file.size), discard);
  }

  /** @param {Blob | string} body @param {boolean} isDryRun @param {AbortSignal} [signal] */
  #post(body, isDryRun, signal) {
    const parameters = this.#options.parameters;
    const graph = this.#graph.value.trim();
    if (!this.#target.value) parameters.set(graph ? "graph" : "default", graph);
    if (isDryRun) parameters.set("dry-run", "true");
    const url = `${this.#target.value ? streamUrl(this.#target.value) : "graphs"}?${parameters}`;
    // The browser's own guess at a file's type, such as Excel's for a CSV, must not decide how it is read.
    return json(url, { method: "POST", body, headers: { "content-type": "text/plain" }, signal });
  }

  #stopPreviewing() {
    clearTimeout(this.#timer);
    this.#previewing.abort();
    this.#reading.ariaBusy = null;
  }

  #previewSoon(pause = PAUSE) {
    this.#stopPreviewing();
    this.#options.suit(this.#preview);
    fill(this.#outcome);
    this.#bench.hidden = !this.#file && !this.#editor.text.trim();
    if (this.#bench.hidden) return;
    this.#reading.ariaBusy = "true";
    this.#timer = setTimeout(() => this.#showPreview(), pause);
  }

  async #showPreview() {
    this.#previewing = new AbortController();
    const { signal } = this.#previewing;
    const file = this.#file;
    let body = null;
    let preview = null;
    let refusal = null;
    try {
      body = file ? await startOf(file) : this.#editor.text;
      if (body !== null) preview = await this.#post(body, true, signal);
      else refusal = notice("warning", "A file of this format and size can't be previewed, but it can be sent.");
    } catch (error) {
      const problem = Problem.of(error);
      preview = problem.preview ?? null;
      refusal = notice("error", problem.line ? `Line ${problem.line}: ${problem.message}` : problem.message);
    }
    if (signal.aborted) return;
    this.#preview = preview;
    this.#options.suit(preview);
    this.#drawReading(preview, Boolean(file) && body !== file, refusal);
    this.#reading.ariaBusy = null;
  }

  /** @param {Preview | null} preview @param {boolean} isPart @param {HTMLElement | null} refusal */
  #drawReading(preview, isPart, refusal) {
    if (!preview?.format) return fill(this.#reading, refusal);
    const setColumns = (/** @type {string} */ columns) => {
      this.#options.columns = columns;
      this.#previewSoon(0);
    };
    const asRecords = () => {
      this.#options.readAsRecords();
      this.#previewSoon(0);
    };
    const losesColumns = preview.read_as === "edges" && preview.columns.some(({ types }) => types.length === 0);
    const offer = ["An edge has room only for a source, a label, a target and a time. To keep every column, "];
    const hint = losesColumns && notice("warning", ...offer, button("read the rows as records", asRecords, "link"));
    const focused = document.activeElement?.getAttribute("data-column");
    const [summary, ...tables] = drawPreview(preview, isPart, setColumns);
    fill(this.#reading, summary, refusal, hint, ...remarks(preview), ...tables);
    if (focused) /** @type {HTMLElement | null} */ (this.#reading.querySelector(`[data-column="${focused}"]`))?.focus();
  }

  async #submit() {
    if (this.#send.disabled) return;
    const body = this.#file ?? this.#editor.text;
    if (typeof body === "string" && !body.trim()) {
      return fill(this.#outcome, notice("warning", "There is nothing to send yet."));
    }
    const iri = this.#target.value || null;
    this.#stopPreviewing();
    this.#send.disabled = true;
    fill(this.#outcome);
    try {
      const before = await droppedByReaders(iri);
      const receipt = await this.#post(body, false);
      this.#showFile(undefined);
      this.#bench.hidden = true;
      await monitor.refresh();
      fill(this.#outcome, ...(await describeReceipt(receipt, iri, this.#preview, before)));
      this.#sent();
    } catch (error) {
      fill(this.#outcome, this.#editor.complain(error, typeof body === "string" ? body : null));
    }
    this.#send.disabled = false;
  }
}
