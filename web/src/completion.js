// A list of suggestions under an editor's caret. Tab takes the first. Enter takes one only after the arrow keys have
// chosen it, so that typing a line break never changes the text before it.

import { fill, h } from "./dom.js";
import { learnPredicates, suggest } from "./suggestions.js";

/**
 * @import {Editor} from "./editor.js"
 * @import {Suggestion} from "./suggestions.js"
 */

const WIDTH = 340;

export class Completion {
  element = h("ul", { class: "completions", id: "completions", role: "listbox", "aria-label": "Suggestions" });
  /** @type {Suggestion[]} */
  #suggestions = [];
  /** The offset of the word being completed. */
  #start = 0;
  #index = 0;
  #hasMoved = false;
  /** Whether the user's last act was to type, so that suggestions which come late are still wanted. */
  #isTyping = false;
  #editor;

  /** @param {Editor} editor */
  constructor(editor) {
    this.#editor = editor;
    const { input } = editor;
    input.ariaAutoComplete = "list";
    input.setAttribute("aria-controls", this.element.id);
    input.addEventListener("input", (event) => {
      const { inputType, data } = /** @type {InputEvent} */ (event);
      if (inputType === "insertText" && data?.length === 1) this.#open(false);
      else if (inputType === "deleteContentBackward" && this.#isTyping) this.#open(false);
      else this.#close();
    });
    input.addEventListener("keydown", (event) => this.#press(event));
    for (const name of ["blur", "pointerdown"]) input.addEventListener(name, () => this.#close());
    editor.element.addEventListener("scroll", () => this.#place());
    new ResizeObserver(() => this.#place()).observe(editor.element);
    this.#close();
  }

  /** @param {boolean} isAsked */
  async #open(isAsked) {
    this.#isTyping = true;
    this.#list(isAsked);
    if ((await learnPredicates()) && this.#isTyping) this.#list(isAsked);
  }

  /** @param {boolean} isAsked */
  #list(isAsked) {
    const { start, suggestions } = suggest(this.#editor.text, this.#editor.input.selectionEnd, isAsked);
    this.#start = start;
    this.#suggestions = suggestions;
    this.#hasMoved = false;
    const items = suggestions.map(({ text, note }, index) => {
      const name = h("code", {}, h("bdi", {}, text));
      const item = h("li", { role: "option", id: `completion-${index}` }, name, h("span", {}, note));
      item.addEventListener("pointerdown", (event) => {
        // The editor keeps the focus.
        event.preventDefault();
        this.#take(index);
      });
      return item;
    });
    fill(this.element, ...items);
    this.element.hidden = items.length === 0;
    this.#mark(0);
    this.#place();
  }

  #place() {
    if (this.element.hidden) return;
    const { left } = this.#editor.placeOf(this.#start);
    // Where a line wraps, the word's start may count as the end of the row above.
    const { bottom } = this.#editor.placeOf(this.#editor.input.selectionEnd);
    const frame = this.element.offsetParent?.getBoundingClientRect() ?? { left: 0, top: 0, width: innerWidth };
    this.element.style.setProperty("left", `${Math.max(4, Math.min(left - frame.left, frame.width - WIDTH))}px`);
    this.element.style.setProperty("top", `${bottom - frame.top + 4}px`);
  }

  #close() {
    this.#isTyping = false;
    this.element.hidden = true;
    this.#editor.input.removeAttribute("aria-activedescendant");
  }

  /** @param {number} index */
  #mark(index) {
    this.#index = index;
    for (const [at, item] of [...this.element.children].entries()) item.ariaSelected = String(at === index);
    this.#editor.input.setAttribute("aria-activedescendant", this.element.children[index]?.id ?? "");
  }

  /** @param {number} index */
  #take(index) {
    this.#editor.replace(this.#start, this.#editor.input.selectionEnd, this.#suggestions[index].text);
    this.#close();
  }

  /** @param {KeyboardEvent} event */
  #press(event) {
    const { key, ctrlKey, metaKey, shiftKey } = event;
    const size = this.element.hidden ? 0 : this.#suggestions.length;
    const takes = !ctrlKey && !metaKey && !shiftKey && (key === "Tab" || (key === "Enter" && this.#hasMoved));
    if (key === " " && ctrlKey) {
      this.#open(true);
    } else if (size > 0 && (key === "ArrowDown" || key === "ArrowUp")) {
      this.#hasMoved = true;
      this.#mark((this.#index + (key === "ArrowDown" ? 1 : size - 1)) % size);
    } else if (size > 0 && takes) {
      this.#take(this.#index);
    } else {
      if (key === "Escape" || key.startsWith("Arrow") || key === "Home" || key === "End") this.#close();
      return;
    }
    event.preventDefault();
  }
}
