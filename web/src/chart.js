// A figure and a chart of its recent past. The scale starts at zero, and a time with no samples is a gap.

import { h, setText, svg } from "./dom.js";
import { duration } from "./format.js";

/** @import {Sample} from "./monitor.js" */

const [WIDTH, HEIGHT] = [300, 60];
const LEAST_SPAN = 10_000;
const GAP = 5000;

/** The next round number at or above `value`. @param {number} value */
function ceiling(value) {
  const unit = 10 ** Math.floor(Math.log10(value)) / 2;
  return Math.ceil(value / unit) * unit;
}

/**
 * @param {string} title @param {string} hue
 * @param {(sample: Sample) => number | null} pick @param {(value: number) => string} format
 */
export function chart(title, hue, pick, format) {
  const [value, note] = [h("strong"), h("span", { class: "note" })];
  const [top, span] = [h("span", { class: "top" }), h("span", { class: "span" })];
  const [area, line, cursor] = ["area", "line", "cursor"].map((kind) => svg("path", { class: kind }));
  const frame = { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", "aria-hidden": "true" };
  const plot = h("div", { class: "plot" }, svg("svg", frame, area, line, cursor), top);
  const element = h("section", { class: `card chart ${hue}` }, h("h2", {}, title), span, h("p", {}, value, note), plot);
  /** @type {Sample[]} */
  let samples = [];
  let remark = "";
  /** Where the pointer is, from 0 to WIDTH. @type {number | null} */
  let pointer = null;

  function draw() {
    const end = samples.at(-1)?.at ?? 0;
    const length = Math.max(LEAST_SPAN, end - (samples[0]?.at ?? 0));
    const points = samples.flatMap((sample) => {
      const reading = pick(sample);
      return reading === null ? [] : [{ at: sample.at, reading, x: WIDTH * (1 - (end - sample.at) / length) }];
    });
    const most = ceiling(1.15 * Math.max(1, ...points.map((point) => point.reading)));
    /** @type {(typeof points)[]} */
    const runs = [];
    points.forEach((point, index) => {
      if (index === 0 || point.at - points[index - 1].at > GAP) runs.push([]);
      runs[runs.length - 1].push(point);
    });
    const lines = runs.map(
      (run) => `M${run.map(({ x, reading }) => `${x} ${HEIGHT * (1 - reading / most)}`).join("L")}`,
    );
    line.setAttribute("d", lines.map((d) => `${d}h0`).join(""));
    area.setAttribute("d", lines.map((d, index) => `${d}V${HEIGHT}H${runs[index][0].x}z`).join(""));
    setText(top, points.length ? format(most) : "");
    setText(span, `last ${duration(length)}`);

    const x = pointer;
    const pointed = x === null ? undefined : points.toSorted((a, b) => Math.abs(a.x - x) - Math.abs(b.x - x))[0];
    const shown = pointed ?? points.find((point) => point.at === end);
    cursor.setAttribute("d", pointed ? `M${pointed.x} 0V${HEIGHT}` : "");
    setText(value, shown ? format(shown.reading) : "–");
    setText(note, pointed ? `${duration(end - pointed.at)} ago` : remark);
  }

  plot.addEventListener("pointermove", (event) => {
    const { left, width } = plot.getBoundingClientRect();
    pointer = (WIDTH * (event.clientX - left)) / width;
    draw();
  });
  plot.addEventListener("pointerleave", () => {
    pointer = null;
    draw();
  });
  return {
    element,
    /** @param {Sample[]} past @param {string} words Shown beside the figure. */
    show(past, words) {
      [samples, remark] = [past, words];
      draw();
    },
  };
}
