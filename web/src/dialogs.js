// The two questions that the page asks: for the token, and whether to remove something.

import { Problem, request, token } from "./api.js";
import { button, fill, h, notice } from "./dom.js";

/**
 * Stays open, showing what went wrong, until `action` succeeds. Resolves to whether it did.
 * @param {{title: string, body: HTMLElement[], submit: HTMLElement, action: () => Promise<unknown>, optional: boolean}
 *   } question
 * @returns {Promise<boolean>}
 */
function ask({ title, body, submit, action, optional }) {
  const problems = h("div");
  const dialog = h("dialog", { "aria-label": title });
  const buttons = h("div", { class: "actions" }, optional && button("Cancel", () => dialog.close()), submit);
  const form = h("form", {}, h("h2", {}, title), ...body, problems, buttons);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    action().then(
      () => dialog.close("done"),
      (error) => fill(problems, notice("error", Problem.of(error).message)),
    );
  });
  dialog.append(form);
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      const isDone = dialog.returnValue === "done";
      if (!isDone && !optional) return dialog.showModal();
      dialog.remove();
      resolve(isDone);
    });
  });
}

/** Resolves once the server has accepted a token. */
export function askForToken() {
  const input = h("input", { type: "password", "aria-label": "Token", required: true, autocomplete: "off" });
  const refusal = new Problem(401, { detail: "That is not this server's token." });
  async function action() {
    const offered = input.value.trim();
    // No header can carry anything else.
    if (!/^[ -~]+$/.test(offered)) throw refusal;
    await request("streams", { headers: { authorization: `Bearer ${offered}` } }).catch((error) => {
      throw Problem.of(error).status === 401 ? refusal : error;
    });
    token.set(offered);
  }
  const help = h("p", {}, "It is in the file that the server was given as ", h("code", {}, "--token-file"), ".");
  const submit = h("button", { class: "button primary" }, "Connect");
  return ask({ title: "This server needs its token", body: [help, input], submit, action, optional: false });
}

/** Resolves to whether it was removed. @param {string} name @param {string} consequence @param {string} url */
export function askToRemove(name, consequence, url) {
  return ask({
    title: `Remove ${name}?`,
    body: [h("p", {}, consequence)],
    submit: h("button", { class: "button danger" }, "Remove"),
    action: () => request(url, { method: "DELETE" }),
    optional: true,
  });
}
