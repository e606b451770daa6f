// What the page's tests share: notations for queries and triples, one browser, and steps that many of them take.

import { readFile } from "node:fs/promises";
import { after, before } from "node:test";

import { launchBrowser, session } from "./harness.js";

export const iri = (name) => `<http://example.org/${name}>`;
export const at = (seconds) => `#@time ${Date.UTC(2020, 0, 1) + seconds * 1000}\n`;
export const edge = (from, to, label = "knows") => `${iri(from)} ${iri(label)} ${iri(to)} .\n`;
export const says = (who, text) => `${iri(who)} ${iri("says")} ${JSON.stringify(text)} .\n`;

/** A query named `q` over the stream `s`. */
export function query(where, { head = "QUERY q", select = "SELECT ?x ?y", window = "RANGE 60s", tail = "" } = {}) {
  const lines = [`PREFIX : ${iri("")}`, `REGISTER ${head} AS`, select, `FROM STREAM :s [${window}]`];
  return `${lines.join("\n")}\nWHERE { ${where} } ${tail}`;
}

export let browser;
before(async () => (browser = await launchBrowser()));
after(() => browser?.close());

/** A session whose page shows `text`'s answer, live. */
export async function watching(t, text, triples, options) {
  const s = await session(t, browser, options);
  await s.server.send("POST", "/queries", text);
  const post = (body) => s.server.send("POST", "/streams/s", body);
  if (triples) await post(triples);
  await s.open();
  await s.page.locator(".answer .status.live").waitFor();
  return { ...s, post, see: (words) => s.page.getByText(words).first().waitFor() };
}

export const press = (page, name) => page.getByRole("button", { name, exact: true }).click();

export async function downloaded(page, format) {
  const [file] = await Promise.all([page.waitForEvent("download"), press(page, `Download as ${format}`)]);
  return readFile(await file.path(), "utf8");
}

/** Drops a file on the panel that adds data. */
export async function drop(page, name, text) {
  const dataTransfer = await page.evaluateHandle(
    ([name, text]) => {
      const transfer = new DataTransfer();
      transfer.items.add(new File([text], name));
      return transfer;
    },
    [name, text],
  );
  await page.locator(".ingest").dispatchEvent("drop", { dataTransfer });
}
