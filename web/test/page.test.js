// The page, driven as a user would drive it. Triples carry their own times, so the tests move the clock
// themselves and nothing depends on the speed of the machine.

import assert from "node:assert/strict";
import { test } from "node:test";

import { session } from "./harness.js";
import { at, browser, downloaded, drop, edge, iri, press, query, says, watching } from "./steps.js";

test("a typed query gains a row, explains it, loses it, and outlives a restart", async (t) => {
  const { server, page, open, seeRows, outage, expectRefusal } = await session(t, browser, { keepsState: true });
  await open();
  await page.getByRole("textbox", { name: "Query" }).fill("");
  await page.keyboard.type(`# Who knows whom?\n${query("?x :knows+ ?y")}`);
  await page.keyboard.press("Control+Enter");
  await page.getByText("No rows right now").waitFor();
  assert.equal(await page.locator(".about").textContent(), "Who knows whom?");

  await press(page, "Add triples");
  await page.getByRole("textbox", { name: "Triples" }).fill(at(0) + edge("ann", "bob") + at(20) + edge("bob", "cy"));
  await press(page, "Send");
  await page.getByText("2 triples accepted.").waitFor();
  await seeRows([":ann :bob", ":ann :cy", ":bob :cy"]);

  await page.getByRole("row", { name: ":ann :cy" }).press("Enter");
  await page.getByText("This path holds for 40 s more").waitFor();
  assert.deepEqual(await page.locator(".path .vertex text").allTextContents(), [":ann", ":bob", ":cy"]);
  const labels = await page.locator(".path .arrow text").allTextContents();
  assert.deepEqual(labels, [":knows", "40 s left", ":knows", "60 s left"]);
  assert.deepEqual(await page.locator(".automaton .vertex text").allTextContents(), ["0", "1"]);

  // If the clock reaches the page well before the change does, it asks for another witness of the expired row.
  expectRefusal(404, "/queries/q/why");
  await server.send("POST", "/streams/s", at(60));
  await seeRows([":bob :cy"]);
  await page.getByText("This row has left the answer.").waitFor();
  await page.locator(".leaving").first().waitFor({ state: "detached" });

  await outage(async () => {
    await server.stop();
    await page.getByText("Trying to reconnect").waitFor();
    await server.start();
    await server.send("POST", "/streams/s", edge("cy", "dee"));
    await seeRows([":bob :cy", ":bob :dee", ":cy :dee"]);
    await page.getByText("Trying to reconnect").waitFor({ state: "hidden" });
  });
  await page.reload();
  await seeRows([":bob :cy", ":bob :dee", ":cy :dee"]);
  assert.equal(await page.evaluate(() => location.hash), "#/queries/q");
});

test("hostile terms stay text, on the page and in a spreadsheet", async (t) => {
  const markup = '<img src=x onerror="alert(1)"><script>alert(2)</script>';
  const fields = 'one\n\nevent: stopped\ndata: {"reason":"forged"}\n\n';
  const texts = [markup, fields, "=1+1", " @SUM(A1)", "a;=2+2"];
  const { page, post, seeRows, see } = await watching(t, `# ${markup}\n${query("?x :says+ ?y")}`);
  const others = [`<javascript:alert(3)>`, `"-5"^^<http://www.w3.org/2001/XMLSchema#integer>`];
  const otherLines = others.map((term) => `${iri("eve")} ${iri("says")} ${term} .\n`);
  await post(at(0) + [...texts.map((text) => says("eve", text)), ...otherLines].join(""));
  await seeRows([...texts.map((text) => JSON.stringify(text)), others[0], "-5"].map((cell) => `:eve ${cell}`));
  for (const words of ["onerror", "javascript:", "forged"]) {
    await page.getByRole("row").filter({ hasText: words }).click();
    await page.locator(".path .vertex").filter({ hasText: words }).waitFor();
    assert.equal(await page.locator("main :is(img, script, a:not([href^='#/']))").count(), 0);
  }
  assert.equal(await page.locator(".about").textContent(), markup);
  await see("Live");

  const csv = await downloaded(page, "CSV");
  assert(csv.startsWith("\ufeffx,y\r\n"));
  const quoted = [markup, fields].map((text) => `"${text.replaceAll('"', '""')}"`);
  const cells = [...quoted, `"'=1+1"`, `"' @SUM(A1)"`, `"a;'=2+2"`, `"javascript:alert(3)"`, "-5"];
  const lines = cells.map((cell) => `"http://example.org/eve",${cell}`);
  assert.deepEqual(csv.split("\r\n").slice(1, -1).sort(), lines.sort());
  const { results } = JSON.parse(await downloaded(page, "JSON"));
  assert(texts.every((text) => results.bindings.some((row) => row.y.value === text)));
});

test("the token is asked for, checked, kept, and never put in a URL", async (t) => {
  const token = "correct+horse/battery=staple";
  const { server, page, open, seeRows, expectRefusal } = await session(t, browser, { token });
  await server.send("POST", "/queries", query("?x :knows+ ?y"));
  await server.send("POST", "/streams/s", at(0) + edge("ann", "bob"));
  const urls = [];
  page.on("request", (request) => urls.push(request.url()));
  await open();
  expectRefusal(401, "/streams");
  await page.getByLabel("Token", { exact: true }).fill("wrong");
  await page.keyboard.press("Enter");
  await page.getByText("That is not this server's token.").waitFor();
  await page.getByLabel("Token", { exact: true }).fill(token);
  await press(page, "Connect");
  await seeRows([":ann :bob"]);
  await page.reload();
  await seeRows([":ann :bob"]);
  assert(!urls.some((url) => url.includes("horse")));
});

test("an error is marked at its line and column, and a warning is shown", async (t) => {
  const { page, open, expectRefusal } = await session(t, browser);
  await open("#/new");
  expectRefusal(400, "/queries");
  const editor = page.getByRole("textbox", { name: "Query" });
  const text = query('?x :says "😀😀" . SERVICE <http://example.org/far> { ?x ?p ?y }');
  await editor.fill(text);
  await press(page, "Register");
  await page.getByRole("button", { name: "Line 5, column 25" }).waitFor();
  assert.equal(await page.locator(".copy > div:nth-child(5) mark").textContent(), "SERVICE");
  assert.equal(await editor.evaluate((input) => input.selectionStart), text.indexOf("SERVICE"));

  await editor.fill(query("?x :knows+ ?x", { head: "QUERY q USING SIMPLE PATHS", select: "SELECT ?x" }));
  assert.equal(await page.locator("mark").count(), 0);
  await press(page, "Register");
  assert.match(await page.locator(".query .notice.warning").textContent(), /cycle|simple/i);
});

test("100,000 rows are shown in part, and filtered and downloaded in full", async (t) => {
  const range = (size) => Array.from({ length: size }, (_, index) => index);
  const into = range(250).map((index) => edge(`from${index}x`, "hub", "in"));
  const out = range(400).map((index) => edge("hub", `to${index}x`, "out"));
  const { page, post, seeRows, see } = await watching(t, query("?x :in/:out+ ?y"), at(0) + [...into, ...out].join(""));
  await see("Showing the newest 200 of 100,000 rows");
  // Reported, and never asserted, since it depends on the machine. Tasks under 50 ms are not recorded.
  const reportLongestTask = async (during) => {
    const longest = await page.evaluate(async () => {
      await new Promise((resolve) => requestIdleCallback(resolve, { timeout: 1000 }));
      const observer = new PerformanceObserver(() => {});
      observer.observe({ type: "longtask", buffered: true });
      const tasks = observer.takeRecords().filter((task) => task.startTime >= (window.measuredUntil ?? 0));
      window.measuredUntil = performance.now();
      return Math.max(0, ...tasks.map((task) => task.duration));
    });
    t.diagnostic(`longest task while ${during}: ${longest} ms`);
  };
  await reportLongestTask("loading");
  assert.equal(await page.locator(".rows tbody tr").count(), 200);
  await page.getByLabel("Filter rows").fill("from249x to399x");
  await seeRows([":from249x :to399x"]);
  await see("1 matching in 100,000 rows");
  await reportLongestTask("filtering");
  await page.getByLabel("Filter rows").fill("");
  assert.equal((await downloaded(page, "CSV")).split("\r\n").length, 100_002);
  await reportLongestTask("downloading");
  await press(page, "?y");
  await page.locator(".rows tbody tr:last-child").getByText(":to0x").waitFor();
  await reportLongestTask("sorting");
  for (const display of ["Graph", "Chart", "History", "Table"]) await press(page, display);
  await reportLongestTask("drawing the other displays");
  await post(at(60));
  await see("No rows right now");
  await reportLongestTask("losing every row");
});

test("duplicates are counted, and a pause holds the table still", async (t) => {
  const text = query("?x :knows ?y", { select: "SELECT ?x" });
  const { page, post, seeRows } = await watching(t, text, at(0) + edge("ann", "bob") + edge("ann", "cy"));
  await seeRows([":ann", ":ann"]);
  await press(page, "Pause");
  await post(`D ${edge("ann", "bob")}${edge("bob", "cy")}${edge("cy", "dee")}`);
  await page.locator("#queries").getByText("3 rows").waitFor();
  await seeRows([":ann", ":ann"]);
  await press(page, "Resume");
  await seeRows([":ann", ":bob", ":cy"]);
});

test("an ordered answer keeps its order", async (t) => {
  const shape = { select: "SELECT ?x (COUNT(?y) AS ?n)", tail: "GROUP BY ?x ORDER BY DESC(?n) ?x" };
  const triples = at(0) + edge("a", "z") + edge("b", "z") + edge("b", "y");
  const { post, seeRows } = await watching(t, query("?x :knows+ ?y", shape), triples);
  await seeRows([":b 2", ":a 1"], { ordered: true });
  await post(edge("c", "z") + edge("d", "b"));
  await seeRows([":d 3", ":b 2", ":a 1", ":c 1"], { ordered: true });
});

test("rows leave an implicit window, though its feed doesn't say so", async (t) => {
  const text = query("?x :knows+ ?y", { head: "QUERY q USING IMPLICIT WINDOWS" });
  const { post, seeRows } = await watching(t, text, at(0) + edge("ann", "bob") + at(30) + edge("cy", "dee"));
  await seeRows([":ann :bob", ":cy :dee"]);
  await post(at(60));
  await seeRows([":cy :dee"]);
});

for (const [kind, reported] of [
  ["RSTREAM", [":cy :dee"]],
  ["ISTREAM", [":cy :dee", ":ann :bob"]],
  ["DSTREAM", [":ann :bob"]],
]) {
  test(`${kind} shows its reports, and its answer`, async (t) => {
    const text = query("?x :knows+ ?y", { head: `${kind} q`, window: "RANGE 10s STEP 10s" });
    const { page, post, seeRows, see } = await watching(t, text);
    await post(at(1) + edge("ann", "bob") + at(11) + edge("cy", "dee") + at(21) + edge("eve", "flo"));
    await see("last report 2020-01-01 00:00:20Z");
    await seeRows(reported, { ordered: true });
    await page.getByRole("link", { name: "Answer" }).click();
    await seeRows([":eve :flo"]);
  });
}

test("ASK is true or false, and a ring is drawn with each vertex once", async (t) => {
  const { page, post } = await watching(t, query("?x :knows+ ?x", { select: "ASK" }));
  await page.locator(".verdict").getByText("false").waitFor();
  await post(at(0) + edge("a", "b") + edge("b", "c") + edge("c", "a"));
  await press(page, "Show why");
  await page.getByText("A shortest path: 3 edges").waitFor();
  assert.deepEqual((await page.locator(".path .vertex text").allTextContents()).sort(), [":a", ":b", ":c"]);
});

test("a defined edge shows its time and its solution, even once its row has gone", async (t) => {
  const text = `PREFIX : ${iri("")} REGISTER QUERY q USING ORDERED PATHS, WITNESSES AS
    SELECT * FROM STREAM :s [RANGE 60s] EDGE ?a :pays ?b { ?t :from ?a ; :to ?b ; :says ?note }
    WHERE { ?payer :pays{2} ?payee }`;
  const payment = (id, from, to, note) => edge(id, from, "from") + edge(id, to, "to") + says(id, note);
  const { page, post, see, seeRows, expectRefusal } = await watching(t, text);
  await post(at(0) + payment("t1", "ann", "bob", "<b>rent</b>") + at(20) + payment("t2", "bob", "cy", "loan"));
  await seeRows([":ann :cy"]);
  assert.deepEqual(await page.locator("th.variable").allTextContents(), ["?payer", "?payee"]);
  await press(page, "Pause");
  await post(at(70));
  // The page asks for a current witness too, unless it has already heard that the row is gone.
  expectRefusal(404, "/queries/q/why");
  await page.getByRole("row", { name: ":ann :cy" }).press("Enter");
  await see("This row has left the answer.");
  assert.deepEqual(await page.locator(".steps code").allTextContents(), [":ann :pays :bob", ":bob :pays :cy"]);
  const times = await page.locator(".steps .when").allTextContents();
  assert.deepEqual(times, ["2020-01-01 00:00:00Z", "2020-01-01 00:00:20Z"]);
  const bindings = await page.locator(".steps .bindings li").allTextContents();
  assert.deepEqual(bindings, ["?t :t1", '?note "<b>rent</b>"', "?t :t2", '?note "loan"']);
});

test("a query is replaced, here or elsewhere, and removed", async (t) => {
  const triples = at(0) + edge("ann", "bob") + edge("cy", "dee", "likes");
  const { server, page, seeRows, see, expectRefusal } = await watching(t, query("?x :knows+ ?y"), triples);
  await page.getByRole("link", { name: "Edit" }).click();
  await page.getByRole("textbox", { name: "Query" }).fill(query("?x :likes+ ?y"));
  await press(page, "Replace");
  await seeRows([":cy :dee"]);
  await server.send("PUT", "/queries/q", query("?y :knows+ ?x"));
  await seeRows([":bob :ann"]);
  await page.getByRole("link", { name: "Plan" }).click();
  await page.locator(".card pre").filter({ hasText: "?y :knows+ ?x" }).first().waitFor();
  expectRefusal(404, "/queries/q");
  await press(page, "Remove");
  await page.getByRole("dialog").getByRole("button", { name: "Remove" }).click();
  await page.getByRole("heading", { name: "New query" }).waitFor();
  await page.goBack();
  await see("There is no query called q");
});

test("a query that goes over a limit says why it stopped", async (t) => {
  const { page, post, see } = await watching(t, query("?x :knows+ ?y"), at(0), {
    flags: ["--max-query-memory", "1MB"],
  });
  await post(Array.from({ length: 20_000 }, (_, index) => edge(`a${index}`, `b${index}`)).join(""));
  await see("This query has stopped");
  await page.reload();
  await see("The query has stopped.");
  assert.match(await page.locator(".query .notice.error").textContent(), /--max-query-memory/);
});

test("a dropped file reaches its stream, on a narrow screen", async (t) => {
  const { page, seeRows, see } = await watching(t, query("?x :knows+ ?y"), at(0), {
    viewport: { width: 360, height: 740 },
  });
  await press(page, "Menu");
  await page.locator("#streams a").click();
  await drop(page, "people.ttl", `@prefix : ${iri("")} . :ann :knows :bob, :cy .`);
  await press(page, "Send");
  await see("2 triples accepted.");
  await page.locator(".about").getByRole("link", { name: "q" }).click();
  await seeRows([":ann :bob", ":ann :cy"]);
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth - innerWidth), 0);
});

test("the demo opens on live rows, and every example registers", async (t) => {
  const { page, open } = await session(t, browser, { command: "demo" });
  await open();
  await page.locator(".rows tbody tr").first().waitFor();
  assert.notEqual(await page.locator(".about").textContent(), "");
  await page.getByRole("link", { name: "New query" }).click();
  await page.locator(".examples").waitFor();
  const [examples, queries] = [await page.locator(".examples li").count(), await page.locator("#queries li").count()];
  for (let index = 0; index < examples; index++) {
    await page.locator(".examples button").nth(index).click();
    await press(page, "Register");
    await page.locator(".answer .status.live").waitFor();
    await page.getByRole("link", { name: "New query" }).click();
  }
  assert.equal(await page.locator("#queries .running").count(), queries + examples);
});
