// Builds elements. Strings only ever become text nodes or attribute values, so no data can become markup.

/**
 * @typedef {Node | string | false | null | undefined} Child
 * @typedef {Record<string, string | number | boolean | undefined>} Attributes
 */

/** @param {Element} element @param {Child[]} children */
export function fill(element, ...children) {
  element.replaceChildren(...children.flatMap((child) => (child ? [child] : [])));
}

/** @template {Element} E @param {E} element @param {Attributes} attributes @param {Child[]} children */
function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== false) element.setAttribute(name, value === true ? "" : String(value));
  }
  fill(element, ...children);
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag @param {Attributes} attributes @param {Child[]} children
 */
export function h(tag, attributes = {}, ...children) {
  return build(document.createElement(tag), attributes, children);
}

/**
 * @template {keyof SVGElementTagNameMap} Tag
 * @param {Tag} tag @param {Attributes} attributes @param {Child[]} children
 */
export function svg(tag, attributes = {}, ...children) {
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** An element of index.html. @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * Leaves unchanged text alone, which keeps the user's selection and keeps screen readers quiet.
 * @param {Element} element @param {string} text
 */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** @param {string} label @param {() => unknown} action @param {string} kind */
export function button(label, action, kind = "") {
  const element = h("button", { type: "button", class: `button ${kind}` }, label);
  element.addEventListener("click", action);
  return element;
}

/** @param {"error" | "warning" | "success"} kind @param {Child[]} children */
export function notice(kind, ...children) {
  return h("p", { class: `notice ${kind}`, role: kind === "error" ? "alert" : "status" }, ...children);
}

/** @param {string} title @param {Child[]} children */
export function emptyState(title, ...children) {
  return h("div", { class: "empty" }, h("strong", {}, title), h("p", {}, ...children));
}

/** A titled panel. @param {string} title @param {Child[]} children */
export function card(title, ...children) {
  return h("section", { class: "card" }, h("header", {}, h("h2", {}, title)), ...children);
}

/** A line of named figures; those whose value is empty are hidden. */
export function facts() {
  const element = h("dl", { class: "facts" });
  /** @type {Map<string, HTMLElement>} */
  const cells = new Map();
  /** @param {Record<string, string>} values */
  function show(values) {
    for (const [name, value] of Object.entries(values)) {
      const cell = cells.get(name) ?? h("dd");
      if (!cells.has(name)) element.append(h("div", {}, h("dt", {}, name), cell));
      cells.set(name, cell);
      setText(cell, value);
    }
  }
  return { element, show };
}
