// The view for bringing data before there is a query: a new stream that keeps its triples, and the static graphs.

import { Problem, json, request, streamUrl } from "./api.js";
import { askToRemove } from "./dialogs.js";
import { button, card, fill, h, notice } from "./dom.js";
import { count } from "./format.js";
import { IngestPanel } from "./ingest.js";
import { monitor } from "./monitor.js";
import { listing, writtenCell } from "./preview.js";
import { streamLink } from "./routes.js";

/** @import {View} from "./types.js" */

/** That of the examples, and the server's own for the names in a table. */
const NAMESPACE = "http://example.org/";

function newStreamCard() {
  const name = h("input", { required: true, placeholder: "payments", spellcheck: "false", autocapitalize: "off" });
  const retention = h("input", { required: true, value: "30d", spellcheck: "false" });
  const problems = h("div");
  const form = h(
    "form",
    { class: "options across" },
    h("label", {}, "Name", name),
    h("label", {}, "Keep triples for", retention),
    h("button", { class: "button primary" }, "Create"),
  );
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const given = name.value.trim().replace(/^:/, "");
    const iri = given.includes(":") ? given : NAMESPACE + given;
    try {
      await request(`${streamUrl(iri)}?${new URLSearchParams({ retention: retention.value })}`, { method: "PUT" });
      await monitor.refresh();
      location.hash = streamLink(iri);
    } catch (error) {
      fill(problems, notice("error", Problem.of(error).message));
    }
  });
  const about =
    "A stream is for what happens at a time, such as payments or readings. It keeps its triples for as long as you " +
    `say, by their own times, so that a query can start from them. A plain name is put under ${NAMESPACE}.`;
  return card("New stream", h("p", { class: "lead" }, about), form, problems);
}

/** @returns {View} */
export function dataView() {
  const graphs = h("div");
  async function listGraphs() {
    /** @type {{graph: string | null, triples: number}[]} */
    const all = await json("graphs").catch(() => []);
    const rows = all.flatMap(({ graph, triples }) => {
      const url = `graphs?${new URLSearchParams(graph ? { graph } : { default: "" })}`;
      const remove = async () => {
        if (await askToRemove(graph ?? "the default graph", "Queries lose its triples at once.", url)) listGraphs();
      };
      const name = graph ? writtenCell(`<${graph}>`) : h("td", {}, "the default graph");
      return triples ? [[name, h("td", {}, count(triples)), h("td", {}, button("Remove", remove, "quiet"))]] : [];
    });
    fill(graphs, rows.length > 0 && listing("Static graphs", ["Graph", "Triples", ""], rows));
  }
  listGraphs();
  const about =
    "Static data is for what is simply so, such as who owns which account. It never expires, and every query sees " +
    "the default graph beside its streams.";
  const element = h(
    "div",
    { class: "view" },
    h("header", { class: "title" }, h("h1", {}, "Add data")),
    newStreamCard(),
    card("Static data", h("p", { class: "lead" }, about), graphs),
    new IngestPanel([], listGraphs).element,
  );
  return { element };
}
