// Draws a directed graph whose nodes have been given places: pills, curved arrows, and labels on the arrows.
// Text is monospaced, so its width is known without measuring.

import { svg } from "./dom.js";
import { clip } from "./format.js";

/**
 * @typedef {{x: number, y: number}} Point
 * @typedef {Point & {label: string, title: string, kind: string, ringed?: boolean}} Vertex
 * @typedef {object} Arrow
 * @property {number} from
 * @property {number} to
 * @property {string} label
 * @property {string} kind
 * @property {number} bend How far its middle lies to the side of the straight line.
 * @property {boolean} [timed] Whether its label has a second line, for the time left.
 */

const CHARACTER = 7.3;
const HEIGHT = 30;
const LONGEST = 20;
const LOOP = 44;

/** @param {string} label An IRI is told by its end, and anything else by its start. */
export function abridge(label) {
  return label.length > LONGEST && /^<\S*>$/.test(label) ? `…${label.slice(1 - LONGEST)}` : clip(label, LONGEST);
}

/** The width of a label's pill. @param {string} label */
export const widthOf = (label) => Math.max(HEIGHT, abridge(label).length * CHARACTER + (label.length > 2 ? 22 : 0));

/** Just outside the vertex, on the way to `target`. @param {Vertex} vertex @param {Point} target */
function rim(vertex, target) {
  const [dx, dy] = [target.x - vertex.x, target.y - vertex.y];
  const gap = vertex.ringed ? 7 : 3;
  const [a, b] = [widthOf(vertex.label) / 2 + gap, HEIGHT / 2 + gap];
  const power = a === b ? 2 : 4;
  const scale = (Math.abs(dx / a) ** power + Math.abs(dy / b) ** power) ** (-1 / power);
  return { x: vertex.x + dx * scale, y: vertex.y + dy * scale };
}

/**
 * An arrow's curve, the place of its label, and the last leg of its way.
 * @param {Vertex} from @param {Vertex} to @param {number} bend @param {number} labelWidth
 */
function route(from, to, bend, labelWidth) {
  if (from === to) {
    const reach = widthOf(from.label) / 2 + LOOP + bend;
    const [above, below] = [-30, 30].map((dy) => ({ x: from.x + reach, y: from.y + dy }));
    const [start, end] = [rim(from, above), rim(from, below)];
    const d = `M${start.x} ${start.y}C${above.x} ${above.y} ${below.x} ${below.y} ${end.x} ${end.y}`;
    return { d, middle: { x: from.x + reach - 8 + labelWidth / 2, y: from.y }, before: below, end };
  }
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  const aside = (2 * bend) / Math.hypot(dx, dy);
  const control = { x: from.x + dx / 2 + dy * aside, y: from.y + dy / 2 - dx * aside };
  const [start, end] = [rim(from, control), rim(to, control)];
  const middle = { x: (start.x + end.x) / 4 + control.x / 2, y: (start.y + end.y) / 4 + control.y / 2 };
  return { d: `M${start.x} ${start.y}Q${control.x} ${control.y} ${end.x} ${end.y}`, middle, before: control, end };
}

/**
 * Returns the drawing, the group of each arrow, and its natural width.
 * @param {Vertex[]} vertices @param {Arrow[]} arrows @param {string} description
 */
export function diagram(vertices, arrows, description) {
  const bounds = { left: Infinity, top: Infinity, right: -Infinity, bottom: -Infinity };
  /** @param {Point} centre @param {number} width @param {number} height @param {number} rx */
  function box({ x, y }, width, height, rx, kind = "") {
    [bounds.left, bounds.right] = [Math.min(bounds.left, x - width / 2), Math.max(bounds.right, x + width / 2)];
    [bounds.top, bounds.bottom] = [Math.min(bounds.top, y - height / 2), Math.max(bounds.bottom, y + height / 2)];
    return svg("rect", { x: x - width / 2, y: y - height / 2, width, height, rx, class: kind });
  }

  const groups = arrows.map(({ from, to, label, kind, bend, timed }) => {
    const width = Math.max(timed ? 82 : 0, widthOf(label) - 12);
    const { d, middle, before, end } = route(vertices[from], vertices[to], bend, width);
    const angle = (Math.atan2(end.y - before.y, end.x - before.x) * 180) / Math.PI;
    const { x, y } = middle;
    return svg(
      "g",
      { class: `arrow ${kind}` },
      svg("title", {}, label),
      svg("path", { class: "line", d }),
      svg("path", { class: "head", d: "M1 0-8-4.5V4.5z", transform: `translate(${end.x} ${end.y}) rotate(${angle})` }),
      box(middle, width, timed ? 38 : 20, 6),
      svg("text", { x, y: timed ? y - 8 : y, class: "label" }, abridge(label)),
      timed && svg("text", { x, y: y + 6, class: "left" }),
      timed && svg("path", { class: "life", d: `M${x - width / 2 + 6} ${y + 15.5}h${width - 12}`, pathLength: 1 }),
    );
  });
  const pills = vertices.map((vertex) => {
    const width = widthOf(vertex.label);
    return svg(
      "g",
      { class: `vertex ${vertex.kind}` },
      svg("title", {}, vertex.title),
      vertex.ringed && box(vertex, width + 8, HEIGHT + 8, HEIGHT / 2 + 4, "ring"),
      box(vertex, width, HEIGHT, HEIGHT / 2),
      svg("text", { x: vertex.x, y: vertex.y }, abridge(vertex.label)),
    );
  });
  const [width, height] = [bounds.right - bounds.left + 16, bounds.bottom - bounds.top + 16];
  const viewBox = `${bounds.left - 8} ${bounds.top - 8} ${width} ${height}`;
  const element = svg(
    "svg",
    { class: "diagram", viewBox, role: "img", "aria-label": description },
    ...groups,
    ...pills,
  );
  element.style.setProperty("--width", `${width}px`);
  return { element, groups, width };
}
