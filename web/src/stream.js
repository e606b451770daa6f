// The view of one stream: its figures, what it holds, the queries that read it,
// and a place to add triples.

import { streamUrl } from "./api.js";
import { chart } from "./chart.js";
import { Contents } from "./contents.js";
import { askToRemove } from "./dialogs.js";
import { button, facts, fill, h } from "./dom.js";
import { clock, compact, count, duration } from "./format.js";
import { IngestPanel } from "./ingest.js";
import { monitor } from "./monitor.js";
import { queryLink } from "./routes.js";

/** @import {Stream, View} from "./types.js" */

/** @param {Stream} stream @returns {View} */
export function streamView({ name, iri }) {
  const rate = chart("Triples/s", "hue0", (sample) => sample.rate, compact);
  const kept = chart(
    "Triples kept for new queries",
    "hue1",
    (sample) => sample.rows,
    (rows) => count(Math.round(rows)),
  );
  const figures = facts();
  const readers = h("span");
  const contents = new Contents();
  const remove = button("Remove", async () => {
    if (!(await askToRemove(name, "The triples that it has kept are discarded.", streamUrl(iri)))) return;
    await monitor.refresh();
    location.hash = "#/";
  });
  /** @type {string | null} */
  let shownReaders = null;

  function update() {
    const stream = monitor.stream(iri);
    if (!stream) return;
    const past = monitor.streamPast.get(iri) ?? [];
    if (!monitor.problem) contents.update(stream);
    rate.show(past, `${compact(stream.accepted)} in all`);
    kept.show(past, "");
    figures.show({
      Clock: clock(stream.time),
      Follows: stream.time === null ? "" : stream.clock === "wall" ? "the wall clock" : "its triples' times",
      Late: count(stream.late),
      Held: count(stream.held),
      Retention: stream.retention ? duration(stream.retention) : "as its windows need",
      Lateness: stream.lateness ? duration(stream.lateness) : "none",
    });
    if (shownReaders === stream.queries.join("/")) return;
    shownReaders = stream.queries.join("/");
    const links = stream.queries.flatMap((query, index) => [
      index > 0 && ", ",
      h("a", { href: queryLink(query) }, query),
    ]);
    fill(readers, links.length ? " is read by " : " is read by no query", ...links, ".");
  }

  const about = h("p", { class: "about" }, "The stream ", h("code", {}, `<${iri}>`), readers);
  const element = h(
    "div",
    { class: "view" },
    h("header", { class: "title" }, h("h1", {}, name), h("div", { class: "actions" }, remove), about),
    figures.element,
    h("div", { class: "charts" }, rate.element, kept.element),
    contents.element,
    new IngestPanel([iri]).element,
  );
  return { element, update };
}
