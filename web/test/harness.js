// Starts the real server and a headless Chromium, and fails a test whose page writes to the console.
// PATHSTREAM names the binary, and CHROMIUM the browser if it is not on PATH.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";

import { chromium } from "playwright-core";

const BINARY = process.env.PATHSTREAM ?? fileURLToPath(new URL("../../target/debug/pathstream", import.meta.url));
/** Only a failing test ever waits this long. */
const PATIENCE = Number(process.env.PATIENCE ?? 120_000);
/** What Chromium logs when the server dies under a request, or is not there. */
const UNREACHABLE = [
  "CONNECTION_REFUSED",
  "CONNECTION_RESET",
  "CONNECTION_CLOSED",
  "SOCKET_NOT_CONNECTED",
  "EMPTY_RESPONSE",
  "INCOMPLETE_CHUNKED_ENCODING",
  "CONTENT_LENGTH_MISMATCH",
].map((code) => `Failed to load resource: net::ERR_${code}`);

export function launchBrowser() {
  const folders = (process.env.PATH ?? "").split(delimiter);
  const candidates = ["chromium", "chromium-browser"].flatMap((name) => folders.map((folder) => join(folder, name)));
  const executablePath = process.env.CHROMIUM || candidates.find(existsSync);
  assert(executablePath, "Chromium is not on PATH, and CHROMIUM is not set");
  return chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"], timeout: PATIENCE });
}

class Server {
  address = "127.0.0.1:0";

  constructor(args, token) {
    this.args = args;
    this.headers = token ? { authorization: `Bearer ${token}` } : {};
  }

  /** After the first time, on the same port. */
  async start() {
    this.child = spawn(BINARY, [...this.args, "--bind", this.address], { stdio: ["ignore", "ignore", "pipe"] });
    let said = "";
    this.address = await new Promise((resolve, reject) => {
      this.child.stderr.on("data", (text) => {
        const address = /listening on http:\/\/(\S+)\s/.exec((said += text))?.[1];
        if (address) resolve(address);
      });
      this.child.on("error", reject).on("close", () => reject(new Error(`the server ended: ${said}`)));
    });
  }

  async stop() {
    if (this.child?.kill("SIGKILL")) await once(this.child, "exit");
  }

  async send(method, path, body) {
    const headers = { ...this.headers, connection: "close" };
    const response = await fetch(`http://${this.address}${path}`, { method, body, headers });
    assert(response.ok, await response.text());
  }
}

/** Has the browser take the page's files from `web/`, and not from the binary, so that an edit needs no build. */
async function serveFromDisk(page) {
  const isOwn = ({ pathname }) => pathname === "/" || /^\/(src|styles)\//.test(pathname);
  await page.route(isOwn, async (route) => {
    const { pathname } = new URL(route.request().url());
    const path = fileURLToPath(new URL(`..${pathname === "/" ? "/index.html" : pathname}`, import.meta.url));
    // The server's own reply has the Content-Security-Policy.
    await route.fulfill(pathname === "/" ? { path, response: await route.fetch() } : { path });
  });
}

/** Gives a test a server and a page of its own, and cleans up after it. */
export async function session(t, browser, { command = "serve", flags = [], keepsState, token, viewport } = {}) {
  const folder = await mkdtemp(join(tmpdir(), "pathstream-page-"));
  const args = [command, ...flags];
  if (keepsState) args.push("--state", join(folder, "state"));
  if (token) {
    await writeFile(join(folder, "token"), token, { mode: 0o600 });
    args.push("--token-file", join(folder, "token"));
  }
  const server = new Server(args, token);
  const context = await browser.newContext({ viewport: viewport ?? { width: 1440, height: 900 } });
  context.setDefaultTimeout(PATIENCE);
  const page = await context.newPage();
  if (process.env.PAGE_FROM_DISK) await serveFromDisk(page);

  const [complaints, refusals] = [[], []];
  let mayBeUnreachable = false;
  page.on("pageerror", (error) => complaints.push(error.stack));
  page.on("dialog", (dialog) => complaints.push(`a script opened a dialog: ${dialog.message()}`) && dialog.dismiss());
  page.on("console", (message) => {
    const [text, { url }] = [message.text(), message.location()];
    const status = Number(/^Failed to load resource: the server responded with a status of (\d+)/.exec(text)?.[1]);
    const isExpected = refusals.some((refusal) => refusal.status === status && refusal.path === new URL(url).pathname);
    if (isExpected || (mayBeUnreachable && UNREACHABLE.includes(text))) return;
    if (["error", "warning"].includes(message.type())) complaints.push(`${text} (${url})`);
  });
  t.after(async () => {
    const seen = [...complaints];
    await context.close();
    await server.stop();
    await rm(folder, { recursive: true });
    assert.deepEqual(seen, []);
  });
  await server.start();

  return {
    server,
    page,
    open: (fragment = "") => page.goto(`http://${server.address}/${fragment}`),
    /** Lets Chromium log one kind of refusal, which the test is about to cause. */
    expectRefusal: (status, path) => refusals.push({ status, path }),
    /** Lets Chromium log failures to connect, while `action` runs. */
    async outage(action) {
      mayBeUnreachable = true;
      await action();
      mayBeUnreachable = false;
    },
    /** Waits until the table holds these rows, each written as its cells with spaces between. */
    async seeRows(expected, { ordered = false } = {}) {
      const read = ([expected, ordered, wait]) => {
        const cells = (row) => [...row.querySelectorAll("td:not(.time, .rank)")].map((cell) => cell.textContent);
        const shown = document.querySelectorAll(".answer tbody tr:not(.leaving)");
        const rows = [...shown].map((row) => cells(row).join(" "));
        if (!wait) return rows;
        return JSON.stringify(ordered ? rows : rows.sort()) === JSON.stringify(ordered ? expected : expected.sort());
      };
      await page.waitForFunction(read, [expected, ordered, true]).catch(async () => {
        assert.fail(`the table has ${JSON.stringify(await page.evaluate(read, [expected, ordered, false]))}`);
      });
    },
  };
}
