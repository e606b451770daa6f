// The lists of queries and streams. Links are updated in place, so that a poll never takes the focus away.

import { byId, fill, h, setText } from "./dom.js";
import { clock, compact } from "./format.js";
import { monitor } from "./monitor.js";
import { currentRoute, queryLink, streamLink } from "./routes.js";

/**
 * @import {Sample} from "./monitor.js"
 * @typedef {{href: string, name: string, state: string, figure: string, past?: Sample[], time: number | null,
 *   isCurrent: boolean}} Item
 */

/** @param {HTMLElement} list @param {Item[]} items */
function show(list, items) {
  const addresses = items.map((item) => item.href).join(" ");
  if (list.dataset.addresses !== addresses) {
    list.dataset.addresses = addresses;
    const parts = () => [h("strong"), h("span"), h("small"), h("small")];
    fill(list, ...items.map(({ href }) => h("li", {}, h("a", { href }, ...parts()))));
  }
  list.querySelectorAll("a").forEach((link, index) => {
    const { name, state, figure, past, time, isCurrent } = items[index];
    const texts = [name, figure, `${compact(past?.at(-1)?.rate ?? 0)} triples/s`, clock(time)];
    texts.forEach((text, at) => setText(link.children[at], text));
    link.children[0].className = `status ${state}`;
    link.title = `${name}: ${state}`;
    link.ariaCurrent = isCurrent ? "page" : null;
  });
}

export function showSidebar() {
  const route = currentRoute();
  const queries = monitor.queries.map(({ name, status, figures }) => ({
    href: queryLink(name),
    name,
    state: status,
    figure: status === "stopped" ? status : `${compact(figures.rows)} ${figures.rows === 1 ? "row" : "rows"}`,
    past: monitor.queryPast.get(name),
    time: figures.time,
    isCurrent: route.section === "queries" && route.name === name,
  }));
  const streams = monitor.streams.map(({ name, iri, time, accepted }) => ({
    href: streamLink(iri),
    name,
    state: monitor.streamPast.get(iri)?.at(-1)?.rate ? "flowing" : "idle",
    figure: compact(accepted),
    past: monitor.streamPast.get(iri),
    time,
    isCurrent: route.section === "streams" && monitor.stream(route.name)?.iri === iri,
  }));
  show(byId("queries"), queries);
  show(byId("streams"), streams);
}
