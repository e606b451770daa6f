// Starts the page: shows the view that the address names, and keeps it in step with the server.

import { composeView } from "./compose.js";
import { connectorsView } from "./connectors.js";
import { dataView } from "./data.js";
import { byId, emptyState, fill, h, setText } from "./dom.js";
import { monitor } from "./monitor.js";
import { QueryView } from "./query.js";
import { currentRoute, queryLink } from "./routes.js";
import { showSidebar } from "./sidebar.js";
import { remembered } from "./storage.js";
import { streamView } from "./stream.js";

/** @import {View} from "./types.js" */

const THEMES = ["auto", "light", "dark"];
const theme = remembered("localStorage", "theme");
/** @type {{id: string, view: View} | null} */
let shown = null;

/** What the address names. The id tells whether the view on show will do. @returns {[string, string, () => View]} */
function wanted() {
  const { section, name } = currentRoute();
  if (section === "new") return ["new", "New query", () => composeView(name)];
  if (section === "data") return ["data", "Add data", dataView];
  if (section === "connectors") return ["connectors", "Sources and sinks", connectorsView];
  const stream = section === "streams" && monitor.stream(name);
  if (stream) return [`stream ${stream.iri}`, stream.name, () => streamView(stream)];
  if (section === "queries" && monitor.query(name)) return [`query ${name}`, name, () => new QueryView(name)];
  const title = `There is no ${section === "streams" ? "stream" : "query"} called ${name}`;
  const advice = ["It may have been removed. If it comes back it will show here. ", h("a", { href: "#/" }, "Go home")];
  return [title, "Not found", () => ({ element: emptyState(title, ...advice) })];
}

function show() {
  const { problem, readAt, queries } = monitor;
  byId("connection").className = `status ${problem ? "stopped" : "live"}`;
  setText(byId("connection"), problem ? "Disconnected" : "Connected");
  byId("offline").hidden = !problem;
  setText(byId("offline"), problem ? `Trying to reconnect: ${problem.message}. What you see may be out of date.` : "");
  document.body.classList.toggle("offline", Boolean(problem));
  if (readAt === null) return;

  if (!["new", "data", "connectors", "queries", "streams"].includes(currentRoute().section)) {
    history.replaceState(null, "", queries.length ? queryLink(queries[0].name) : "#/new");
  }
  const [id, title, make] = wanted();
  if (shown?.id !== id) {
    shown?.view.dispose?.();
    shown = { id, view: make() };
    fill(byId("view"), shown.view.element);
    scrollTo(0, 0);
    document.title = `${title} · pathstream`;
  }
  shown.view.update?.();
  showSidebar();
}

/** @param {string} name */
function setTheme(name) {
  theme.set(name);
  document.documentElement.dataset.theme = name;
  setText(byId("theme"), `Theme: ${name}`);
}

setTheme(theme.get() || THEMES[0]);
byId("theme").addEventListener("click", () => setTheme(THEMES[(THEMES.indexOf(theme.get()) + 1) % THEMES.length]));
byId("skip").addEventListener("click", () => byId("view").focus());
const menu = byId("menu");
menu.addEventListener("click", () => (menu.ariaExpanded = String(menu.ariaExpanded !== "true")));
byId("lists").addEventListener("click", () => (menu.ariaExpanded = "false"));
// A file that misses the place to drop it would otherwise replace the page.
for (const name of /** @type {const} */ (["dragover", "drop"])) {
  addEventListener(name, (event) => event.dataTransfer?.types.includes("Files") && event.preventDefault());
}
addEventListener("hashchange", () => monitor.readAt !== null && show());
monitor.run(show);
