// Draws a path pattern's DFA from the top down, each state as far down as it is steps from the start.

import { diagram, widthOf } from "./diagram.js";
import { h } from "./dom.js";
import { count } from "./format.js";

/** @import {Automaton} from "./types.js" */

const MOST_STATES = 24;
const HUES = 5;
const LEVEL = 92;

/**
 * The class that colours a transition, and the edges of a witness that take it.
 * @param {Automaton} automaton @param {number} index
 */
export function hueOf({ transitions }, index) {
  const labels = [...new Set(transitions.map((transition) => transition.label))];
  return `hue${Math.max(0, labels.indexOf(transitions[index]?.label)) % HUES}`;
}

/**
 * Returns the figure, and the group of each transition.
 * @param {Automaton} automaton @param {number[]} [taken] The transitions of a witness; the others are dimmed.
 */
export function drawAutomaton(automaton, taken) {
  const { states, finals, transitions, reversed, pattern } = automaton;
  const caption = h("figcaption", {}, reversed ? "Automaton, run from the path's end" : "Automaton");
  if (states > MOST_STATES) {
    const excuse = h("p", {}, `Its ${count(states)} states are too many to draw.`);
    return { element: h("figure", { class: "automaton" }, caption, excuse), groups: [] };
  }
  const depths = new Map([[0, 0]]);
  for (const [state, depth] of depths) {
    for (const { from, to } of transitions) if (from === state && !depths.has(to)) depths.set(to, depth + 1);
  }
  const all = Array.from({ length: states }, (_, state) => state);
  const widest = Math.max(60, ...transitions.map(({ label }) => widthOf(label)));
  const places = all.map((state) => {
    const peers = all.filter((other) => depths.get(other) === depths.get(state));
    return { x: (peers.indexOf(state) - (peers.length - 1) / 2) * (widest + 70), y: (depths.get(state) ?? 0) * LEVEL };
  });
  const vertices = all.map((state) => {
    const ringed = finals.includes(state);
    const title = `State ${state}${state === 0 ? ", the start" : ""}${ringed ? ", accepting" : ""}`;
    return { ...places[state], label: String(state), title, kind: state === 0 ? "start" : "", ringed };
  });
  const arrows = transitions.map(({ from, to, label }, index) => {
    const levels = Math.abs(places[from].y - places[to].y) / LEVEL;
    const isPaired = transitions.some((other) => other.from === to && other.to === from);
    const clear = levels === 0 ? 24 : widthOf(label) / 2 + 6;
    const bend = from === to ? 0 : levels > 1 ? widest * (0.5 + levels / 4) : isPaired || levels === 0 ? clear : 0;
    const kind = `${hueOf(automaton, index)}${taken && !taken.includes(index) ? " unused" : ""}`;
    return { from, to, label, kind, bend };
  });
  const moves = transitions.map(({ from, to, label }) => `${from} to ${to} by ${label}`).join("; ");
  const { element, groups, width } = diagram(vertices, arrows, `The automaton of ${pattern}: ${moves}`);
  const key = h("p", { class: "key" }, "It starts at 0. A path matches if it ends on a double ring.");
  const figure = h("figure", { class: "automaton" }, caption, element, key);
  figure.style.setProperty("--width", `${width}px`);
  return { element: figure, groups };
}
