// The view of the sources and sinks, with a feed and a webhook's receiver of the test's own.

import assert from "node:assert/strict";
import { once } from "node:events";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";

import { session } from "./harness.js";
import { browser } from "./steps.js";

const EVENTS = "id: 1\ndata: <img src=x>\n\nid: <b>2</b>\ndata: <e:a> <e:p> <e:b> .\n\n";

test("each connector shows its state, lag and last error, as text", async (t) => {
  let status = 503;
  const peer = createServer((request, response) => {
    if (request.method === "POST") response.writeHead(status).end();
    else response.writeHead(200, { "content-type": "text/event-stream" }).write(EVENTS);
  });
  await once(peer.listen(0, "127.0.0.1"), "listening");
  const url = `http://127.0.0.1:${peer.address().port}`;
  const folder = await mkdtemp(join(tmpdir(), "pathstream-config-"));
  t.after(async () => {
    peer.close();
    peer.closeAllConnections();
    await rm(folder, { recursive: true });
  });
  const config = join(folder, "pathstream.toml");
  await writeFile(join(folder, "q.rq"), "SELECT * FROM STREAM <e:s> { ?x <e:p> ?y }");
  await writeFile(
    config,
    `query = [{ file = "q.rq" }]
     source = [{ stream = "s", sse = { url = "${url}/feed" } }]
     sink = [{ query = "q", webhook = { url = "${url}/hook" } }]`,
  );

  const { page, open } = await session(t, browser, { flags: ["--config", config] });
  await open();
  await page.getByRole("link", { name: "Sources and sinks" }).click();
  const source = page.locator(".card", { hasText: "s-sse" });
  const sink = page.locator(".card", { hasText: "q-webhook" });
  await source.getByText("<b>2</b>").waitFor();
  await source.getByText("the event `1` was skipped").waitFor();
  await sink.getByText("retrying").waitFor();
  await sink.getByText("1 event", { exact: true }).waitFor();
  assert.match(await sink.textContent(), /the peer answered 503/);
  assert.equal(await page.locator("#view :is(b, img)").count(), 0);

  status = 204;
  await sink.getByText("running").waitFor();
  await sink.getByText("0 events").waitFor();
});
