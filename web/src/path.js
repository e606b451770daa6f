// Draws a witness as a graph and a list of steps, beside its automaton. A chain winds down the page; a path that comes
// back to a vertex is laid on a ring. Arrows point from subject to object, whichever way the path crosses them.

import { drawAutomaton, hueOf } from "./automaton.js";
import { diagram, widthOf } from "./diagram.js";
import { h, setText } from "./dom.js";
import { clip, clock, count, duration, plural } from "./format.js";
import { listSteps } from "./steps.js";
import { inFull } from "./terms.js";

/** @import {Automaton, Edge, Term} from "./types.js" */

const MOST_EDGES = 60;

/** @param {number} size @param {number} span The distance between neighbours in a row. */
function chain(size, span) {
  return Array.from({ length: size }, (_, index) => {
    const [row, column] = [Math.floor(index / 2), index % 2];
    return { x: (row % 2 ? 1 - column : column) * span, y: row * 112 };
  });
}

/** @param {number} size @param {number} span */
function ring(size, span) {
  const radius = Math.max(0.5, size / 9) * span;
  return Array.from({ length: size }, (_, index) => {
    const angle = (2 * Math.PI * index) / size;
    return { x: 1.1 * radius * Math.sin(angle), y: -radius * Math.cos(angle) };
  });
}

/**
 * Returns the drawings, and a function that shows the time left on each edge at a time of the query's clock.
 * @param {Edge[]} path Not empty. @param {Automaton} automaton @param {(term: Term) => string} shorten
 */
export function drawPath(path, automaton, shorten) {
  const edges = path.slice(0, MOST_EDGES);
  const ends = (/** @type {Edge} */ { subject, object, inverse }) => (inverse ? [object, subject] : [subject, object]);
  const walk = [ends(edges[0])[0], ...edges.map((edge) => ends(edge)[1])];
  const terms = new Map(walk.map((term) => [inFull(term), term]));
  const keys = [...terms.keys()];
  const widest = (/** @type {Term[]} */ some) => Math.max(70, ...some.map((term) => widthOf(shorten(term))));
  const span = widest(walk) + widest(edges.map((edge) => edge.predicate)) + 76;
  const isChain = keys.length === walk.length;
  const places = (isChain ? chain : ring)(keys.length, span);
  const outer = [walk[0], ends(path[path.length - 1])[1]].map(inFull);
  const vertices = [...terms].map(([key, term], index) => {
    return { ...places[index], label: shorten(term), title: clip(key, 400), kind: outer.includes(key) ? "end" : "" };
  });

  const taken = path.map(({ states }) =>
    automaton.transitions.findIndex(({ from, to }) => from === states[0] && to === states[1]),
  );
  const pairs = edges.map((edge) => [edge.subject, edge.object].map((term) => keys.indexOf(inFull(term))));
  const arrows = pairs.map(([from, to], index) => {
    const earlier = pairs.slice(0, index).filter((pair) => pair[0] === from && pair[1] === to).length;
    const isPaired = pairs.some((pair) => pair[0] === to && pair[1] === from);
    const bend = from === to ? 110 * earlier : (isPaired ? 54 : isChain ? 0 : 14) + 96 * earlier;
    return {
      from,
      to,
      bend,
      label: shorten(edges[index].predicate),
      kind: hueOf(automaton, taken[index]),
      timed: true,
    };
  });
  const triples = edges.map(({ subject, predicate, object }) => [subject, predicate, object].map(shorten).join(" "));
  const graph = diagram(vertices, arrows, `The path: ${triples.join("; ")}`);
  const machine = drawAutomaton(automaton, taken);
  graph.groups.forEach((group, index) => {
    const light = (/** @type {boolean} */ on) => {
      for (const each of [group, machine.groups[taken[index]]]) each?.classList.toggle("lit", on);
    };
    group.addEventListener("pointerenter", () => light(true));
    group.addEventListener("pointerleave", () => light(false));
  });

  const soonest = path.reduce((least, edge) => Math.min(least, edge.expires ?? Infinity), Infinity);
  /** @param {number} now */
  function tick(now) {
    edges.forEach(({ time, expires, bindings }, index) => {
      const group = graph.groups[index];
      const left = (expires ?? Infinity) - now;
      const words = left <= 0 ? "expired" : `${duration(left)} left`;
      // A defined edge lasts as long as its solution, which no one deadline tells.
      const defined = time === null ? "defined" : clock(time).replace(/^\S+ (?=\d\d:)/, "");
      const lasting = bindings ? defined : time === null ? "static" : "no deadline";
      setText(/** @type {Element} */ (group.querySelector(".left")), expires === null ? lasting : words);
      const share = expires === null || time === null ? 0 : Math.max(0, left / (expires - time));
      group.querySelector(".life")?.setAttribute("stroke-dasharray", `${share} 2`);
      group.classList.toggle("soonest", expires === soonest);
      group.classList.toggle("expired", left <= 0);
    });
  }

  const part = edges.length < path.length ? `, of which the first ${count(edges.length)} are drawn` : "";
  const caption = h("figcaption", {}, `A shortest path: ${plural(path.length, "edge")}${part}`);
  const figure = h("figure", { class: "path" }, caption, graph.element, listSteps(edges, shorten));
  return { element: h("div", { class: "drawings" }, figure, machine.element), tick, soonest };
}
