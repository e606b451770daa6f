// Bringing data, seeing it, writing a query on it, and the ways of looking at an answer.

import assert from "node:assert/strict";
import { test } from "node:test";

import { session } from "./harness.js";
import { at, browser, drop, edge, iri, press, query, says, watching } from "./steps.js";

const MARKUP = "<img src=x onerror=alert(1)>";
const number = (who, value) => `${iri(who)} ${iri("has")} "${value}"^^<http://www.w3.org/2001/XMLSchema#decimal> .\n`;
const editorOf = (page) => page.getByRole("textbox", { name: "Query" });

async function assertNoMarkup(page) {
  assert.equal(await page.locator("main :is(img, script, a:not([href^='#/']))").count(), 0);
}

test("a CSV is dropped, its columns are set, and a ring in it is found and explained", async (t) => {
  const { page, open, seeRows, expectRefusal } = await session(t, browser);
  const see = (words) => page.getByText(words).first().waitFor();
  await open("#/data");
  await page.getByLabel("Name", { exact: true }).fill("bank");
  await press(page, "Create");
  await see("No triples are kept");

  // Until it is told, the server can't know which columns are the ends.
  expectRefusal(400, `/streams/${encodeURIComponent("http://example.org/bank")}`);
  const rows = ["ann,bob,5000,2026-03-01", "bob,cy,4900,2026-03-02", "cy,ann,4800,2026-03-03"];
  await drop(page, "bank.csv", `Payer,Payee,Sum,Day,A ${MARKUP}\n${rows.map((row) => `${row},${MARKUP}\n`).join("")}`);
  await see("no source and target");
  await press(page, "read the rows as records");
  await see("csv, read as records");
  for (const [column, role] of Object.entries({ Payer: "source", Payee: "target" })) {
    await page.getByLabel(`Role of ${column}`).selectOption(role);
    await page.getByRole("row", { name: new RegExp(`^${column} .*iri`) }).waitFor();
  }
  await page.getByRole("table", { name: "First triples" }).getByText(iri("bob")).first().waitFor();
  await assertNoMarkup(page);
  await press(page, "Send");
  await page.locator(".notice.success").getByText("15 triples accepted.").waitFor();
  await page.getByRole("table", { name: "Predicates" }).getByRole("row", { name: `${iri("Payer")} 3` }).waitFor();
  await page.getByRole("table", { name: "Latest triples" }).getByText(MARKUP).first().waitFor();
  await assertNoMarkup(page);

  await page.getByRole("link", { name: "New query" }).click();
  await editorOf(page).fill("");
  const complete = async (typed, whole) => {
    await page.keyboard.type(typed);
    await page.getByRole("option", { selected: true }).getByText(whole, { exact: true }).waitFor();
    await page.keyboard.press("Tab");
  };
  await complete("PREFIX :", `: ${iri("")}`);
  await complete("\nREGISTER QUERY rings USING ORDERED PATHS, witn", "WITNESSES");
  await complete(" AS SELECT ?x FROM STREAM ba", ":bank");
  await complete(" [RANGE 7d]\nEDGE ?a :pays ?b { ?t :Payer ?a ; :Payee ?b ; :Su", ":Sum");
  await page.keyboard.type(" ?sum }\nWHERE { ?x :pays{3} ?x }");
  await press(page, "Run once");
  await page.locator(".trial").getByRole("cell", { name: ":ann" }).waitFor();
  assert.equal(await page.locator("#queries li").count(), 0);

  await press(page, "Register");
  await seeRows([":ann"]);
  await page.getByRole("row", { name: ":ann" }).click();
  await page.locator(".steps").getByText("?sum 4900").waitFor();
  await press(page, "Graph");
  await page.getByRole("img", { name: "a graph of 3 nodes and 3 arrows" }).waitFor();
});

test("triples that are late, dropped or kept by nothing are no success", async (t) => {
  const { server, page, open, see } = await watching(t, query("?x :knows+ ?y"), at(100) + edge("a", "b"));
  const send = async (text) => {
    await page.getByRole("textbox", { name: "Triples" }).fill(text);
    await press(page, "Send");
  };
  await press(page, "Add triples");
  await send(at(0) + edge("c", "d"));
  await see("The query q dropped 1 triple as too old");
  assert.equal(await page.locator(".notice.success").count(), 0);

  await server.send("PUT", "/streams/unread");
  await open("#/streams/unread");
  await page.getByRole("heading", { name: "unread" }).waitFor();
  await send(edge("c", "d"));
  await page.locator(".notice.warning").getByText("they were not kept").waitFor();
});

test("static data is loaded, joined and removed", async (t) => {
  const { page, open, see, seeRows } = await watching(t, query("?x :knows/:livesIn ?y"), at(0) + edge("ann", "bob"));
  await page.getByRole("link", { name: "Add data" }).click();
  await page.getByRole("heading", { name: "Add static data" }).waitFor();
  await drop(page, "homes.ttl", edge("bob", "oslo", "livesIn"));
  await see("turtle · 1 triple");
  await press(page, "Send");
  await page.getByRole("row", { name: "the default graph 1" }).waitFor();
  await open("#/queries/q");
  await seeRows([":ann :oslo"]);
  await open("#/data");
  await page.getByRole("table", { name: "Static graphs" }).getByRole("button", { name: "Remove" }).click();
  await page.getByRole("dialog").getByRole("button", { name: "Remove" }).click();
  await page.getByRole("table", { name: "Static graphs" }).waitFor({ state: "detached" });
});

test("numbers sort as numbers, and are charted under names that stay text", async (t) => {
  const triples = at(0) + number("a", 10) + number("b", 9.5) + number("c", -2) + says("a", MARKUP);
  const text = query("?x :has ?n OPTIONAL { ?x :says ?y }", { select: "SELECT ?x ?n ?y" });
  const { page, post, seeRows } = await watching(t, text, triples);
  const rising = [":c -2 ", ":b 9.5 ", `:a 10 "${MARKUP}"`];
  await press(page, "?n");
  await seeRows(rising, { ordered: true });
  await page.getByRole("button", { name: /^\?n/ }).click();
  await seeRows(rising.toReversed(), { ordered: true });

  await press(page, "Chart");
  await post(number("d", 20));
  await page.locator(".bar").getByText(":d").waitFor();
  assert.deepEqual(await page.locator(".bar .value").allTextContents(), ["20", "10", "9.5", "-2"]);
  assert.equal(await page.locator(".bar .name").nth(1).textContent(), `:a "${MARKUP}"`);
  await assertNoMarkup(page);
});

test("the history keeps a row's witness after the row has gone", async (t) => {
  const text = query("?x :knows/:says+ ?y", { head: "QUERY q USING WITNESSES" });
  const { page, post, see, seeRows } = await watching(t, text);
  await press(page, "History");
  await post(at(0) + edge("ann", "bob") + at(5) + says("bob", MARKUP) + at(70));
  await seeRows([`− expired :ann "${MARKUP}"`, `+ added :ann "${MARKUP}"`], { ordered: true });
  await page.getByRole("row", { name: "expired" }).click();
  await see("As it was when the row was added, at 2020-01-01 00:00:05Z.");
  assert.deepEqual(await page.locator(".steps code").allTextContents(), [":ann :knows :bob", `:bob :says "${MARKUP}"`]);
  await assertNoMarkup(page);
});

test("a graph follows the answer, and a link leads to a row or a draft", async (t) => {
  const hostile = `${iri("bob")} ${iri("knows")} <javascript:alert(1)> .\n`;
  const { page, post, open, see } = await watching(t, query("?x :knows+ ?y"), at(0) + edge("ann", "bob"));
  await press(page, "Graph");
  await page.getByRole("img", { name: "2 nodes and 1 arrow" }).waitFor();
  await post(hostile);
  await page.getByRole("img", { name: "3 nodes and 3 arrows" }).waitFor();
  await assertNoMarkup(page);

  await press(page, "Table");
  await page.getByRole("row", { name: /:ann.*javascript/ }).click();
  await press(page, "Copy link");
  await page.reload();
  await see("A shortest path: 2 edges");
  await open(`#/queries/q/answer/${encodeURIComponent('{"x":{"type":"uri","value":5}}')}`);

  await open("#/new");
  const draft = `# ${MARKUP} 100% a/b\nASK {}`;
  await editorOf(page).fill(draft);
  await press(page, "Copy link");
  // `page.url()` hears of a new address a moment late.
  const link = await page.evaluate(() => location.href);
  await editorOf(page).fill("something else");
  await page.goto(link);
  // `goto` can take the edit's change of address for its own, and return before the link is followed.
  await page.locator(".copy").getByText("100% a/b").waitFor({ state: "attached" });
  await page.reload();
  assert.equal(await editorOf(page).inputValue(), draft);
  await assertNoMarkup(page);
});

test("an edit outlasts a change of tabs, and a replacement shows wherever one is", async (t) => {
  const { server, page } = await watching(t, query("?x :knows+ ?y"), "", { viewport: { width: 360, height: 640 } });
  const tab = (name) => page.getByRole("link", { name, exact: true }).click();
  await tab("Edit");
  const { y } = await editorOf(page).boundingBox();
  assert(y >= 0 && y < 540, `the editor starts at ${y}`);
  await editorOf(page).fill("half written");
  await tab("Plan");
  await page.getByText("every vertex, as ?x").first().waitFor();
  await server.send("PUT", "/queries/q", query("?x :likes+ ?y"));
  await page.locator(".card pre").getByText(":likes").first().waitFor();
  await tab("Edit");
  assert.equal(await editorOf(page).inputValue(), "half written");
  await press(page, "Discard changes");
  assert.equal(await editorOf(page).inputValue(), query("?x :likes+ ?y"));
});

test("an IRI with no prefix keeps its end in view", async (t) => {
  const text = `SELECT ?x ?y FROM STREAM ${iri("s")} { ?x ${iri("knows")} ?y }`;
  const { page } = await watching(t, text, edge(`${"long/".repeat(30)}ann`, "bob"));
  const cell = page.locator(".answer td").first();
  const [outer, inner] = [await cell.boundingBox(), await cell.locator("bdi").boundingBox()];
  assert(inner.x < outer.x && inner.x + inner.width <= outer.x + outer.width);
});

test("rows that lag behind the stream are not called live", async (t) => {
  const { page } = await watching(t, query("?x :knows+ ?y"), at(0) + edge("ann", "bob"));
  const withBacklog = async (route) => {
    const json = await (await route.fetch()).json();
    json[0].figures.backlog = 1000;
    await route.fulfill({ json });
  };
  await page.route("**/queries", withBacklog);
  await page.locator(".answer .status").getByText(/\d s behind/).waitFor();
  await page.unrouteAll({ behavior: "wait" });
  await page.locator(".answer .status").getByText("Live").waitFor();
});
