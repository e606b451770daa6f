// A text area with colours, line numbers and a mark at an error. The text area is real but transparent, and
// lies over a coloured copy that wraps the same way, so undo, selection and input methods are the browser's.

import { Problem } from "./api.js";
import { button, fill, h, notice } from "./dom.js";
import { colour, tokens } from "./highlight.js";

/** Longer text is shown plain, since colouring it at each key would lag. */
const MOST_COLOURED = 30_000;

export class Editor {
  #copy = h("div", { class: "copy", "aria-hidden": "true" });

  /** @param {string} label @param {string} placeholder @param {() => void} submit Called on Ctrl-Enter. */
  constructor(label, placeholder, submit) {
    this.input = h("textarea", { "aria-label": label, placeholder, spellcheck: "false", autocapitalize: "off" });
    this.element = h("div", { class: "editor" }, h("div", { class: "layers" }, this.#copy, this.input));
    this.input.addEventListener("input", () => this.#paint(-1));
    this.input.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
      event.preventDefault();
      submit();
    });
    this.#paint(-1);
  }

  get text() {
    return this.input.value;
  }

  set text(text) {
    this.input.value = text;
    this.#paint(-1);
  }

  /** Unlike setting the text, this can be undone. @param {number} start @param {number} end @param {string} text */
  replace(start, end, text) {
    this.input.focus({ preventScroll: true });
    this.input.setSelectionRange(start, end);
    if (document.execCommand("insertText", false, text)) return;
    this.input.setRangeText(text, start, end, "end");
    this.input.dispatchEvent(new Event("input"));
  }

  /** Where on the screen the character at `offset` is. @param {number} offset */
  placeOf(offset) {
    const before = this.text.slice(0, offset).split("\n");
    const line = this.#copy.children[before.length - 1] ?? this.element;
    let column = before[before.length - 1].length;
    const pieces = document.createTreeWalker(line, NodeFilter.SHOW_TEXT);
    while (line !== this.element && pieces.nextNode()) {
      const { length } = /** @type {Text} */ (pieces.currentNode);
      if (column <= length) {
        const range = document.createRange();
        range.setStart(pieces.currentNode, column);
        return range.getBoundingClientRect();
      }
      column -= length;
    }
    return line.getBoundingClientRect();
  }

  /**
   * Marks the place of an error in the text `sent`, unless that has been edited since. Returns its notice.
   * @param {unknown} error @param {string | null} sent
   */
  complain(error, sent) {
    const { message, line, column = 1 } = Problem.of(error);
    if (!line) return notice("error", message);
    const place = `Line ${line}, column ${column}`;
    if (sent !== this.text) return notice("error", h("strong", {}, `${place}: `), message);
    const lines = sent.split("\n");
    // The server counts characters, and a string counts UTF-16 units.
    const within = [...(lines[line - 1] ?? "")].slice(0, column - 1).join("").length;
    const before = lines.slice(0, line - 1).reduce((sum, text) => sum + text.length + 1, 0);
    const offset = Math.min(sent.length, before + within);
    const go = () => {
      this.input.setSelectionRange(offset, offset);
      this.input.focus();
      this.#copy.querySelector("mark")?.scrollIntoView({ block: "nearest" });
    };
    this.#paint(offset);
    go();
    return notice("error", button(place, go, "link"), ": ", message);
  }

  /** @param {number} errorAt The offset of the error; -1 if there is none. */
  #paint(errorAt) {
    const { text } = this;
    const isPlain = text.length > MOST_COLOURED;
    this.input.ariaInvalid = String(errorAt >= 0);
    this.element.classList.toggle("plain", isPlain);
    if (isPlain) return fill(this.#copy);
    let line = h("div");
    const lines = [line];
    let offset = 0;
    for (const token of tokens(text)) {
      // Blanks and line ends are pieces of their own, so that a mark covers one word, or one blank.
      for (const piece of token.text.split(/(\s)/).filter(Boolean)) {
        const cut = errorAt - offset;
        const isMarked = cut >= 0 && cut < piece.length;
        offset += piece.length;
        if (piece === "\n") {
          if (isMarked) line.append(h("mark"));
          lines.push((line = h("div")));
        } else if (isMarked) {
          const [head, tail] = [piece.slice(0, cut), piece.slice(cut)].map((part) => colour({ ...token, text: part }));
          line.append(head, h("mark", {}, tail));
        } else {
          line.append(colour({ ...token, text: piece }));
        }
      }
    }
    if (errorAt === text.length) line.append(h("mark"));
    fill(this.#copy, ...lines);
  }
}
