// The view of the sources and sinks: each one's state, lag, position and last error.

import { json } from "./api.js";
import { card, emptyState, facts, fill, h, notice, setText } from "./dom.js";
import { bytes, clock, count, plural } from "./format.js";
import { queryLink, streamLink } from "./routes.js";

/** @import {View} from "./types.js" */

/**
 * @typedef {object} Connector
 * @property {string} name
 * @property {"source" | "sink"} role
 * @property {string} kind
 * @property {string} peer
 * @property {string | null} stream
 * @property {string | null} query
 * @property {"connecting" | "running" | "waiting" | "retrying" | "stopped"} state
 * @property {string | null} position
 * @property {number | null} lag
 * @property {number | null} backlog_bytes
 * @property {number} messages
 * @property {number} skipped
 * @property {boolean} behind
 * @property {string | null} last_error
 * @property {number | null} last_error_time
 */

/** The class that gives each state its colour. */
const COLOURS = { connecting: "", running: "running", waiting: "paused", retrying: "reconnecting", stopped: "stopped" };
/** @type {Record<string, string>} */
const PEERS = { sse: "server-sent events", mqtt: "MQTT", kafka: "Kafka", webhook: "a webhook" };
const BEHIND = "It is further behind than its max-backlog, so a snapshot will stand in for the events it leaves out.";

/** One connector's card, which is updated in place. @param {Connector} connector */
function connectorCard({ name, role, kind, peer, stream, query }) {
  const isSource = role === "source";
  const link = h("a", { href: isSource ? streamLink(stream ?? "") : queryLink(query ?? "") }, stream ?? query);
  const address = h("code", {}, peer);
  const what = PEERS[kind] ?? kind;
  const about = isSource
    ? [`Reads ${what} at `, address, " into ", link]
    : ["Sends ", link, ` to ${what} at `, address];
  const pill = h("span");
  const figures = facts();
  const behind = notice("warning", BEHIND);
  const error = h("p");
  const element = card(name, h("div", { class: "connector" }, h("p", {}, ...about), figures.element), behind, error);
  element.firstElementChild?.append(pill);

  /** @param {Connector} now */
  function show(now) {
    pill.className = `status pill ${COLOURS[now.state]}`;
    setText(pill, now.state);
    figures.show({
      Lag: now.lag === null ? "not known" : plural(now.lag, isSource ? "message" : "event"),
      Backlog: now.backlog_bytes ? bytes(now.backlog_bytes) : "",
      [isSource ? "Stored" : "Delivered"]: count(now.messages),
      Skipped: now.skipped ? count(now.skipped) : "",
      // A sink's position is the number that it has delivered.
      Position: (isSource && now.position) || "",
    });
    behind.hidden = !now.behind;
    error.hidden = !now.last_error;
    error.className = `notice ${now.state === "running" ? "warning" : "error"}`;
    setText(error, `Last error, at ${clock(now.last_error_time)}: ${now.last_error}`);
  }
  return { element, show };
}

/** @returns {View} */
export function connectorsView() {
  const list = h("div", { class: "stack" });
  /** @type {ReturnType<typeof connectorCard>[]} */
  let cards = [];
  /** What the cards were made from, which changes only if the server restarts with another file. */
  let madeFrom = "";
  let isAsking = false;

  async function update() {
    if (isAsking) return;
    isAsking = true;
    // The page as a whole says when the server can't be reached.
    /** @type {Connector[] | null} */
    const all = await json("connectors").catch(() => null);
    isAsking = false;
    if (!all) return;
    const identities = JSON.stringify(all.map((one) => [one.name, one.kind, one.peer, one.stream, one.query]));
    if (madeFrom !== identities) {
      madeFrom = identities;
      cards = all.map(connectorCard);
      const advice = ["List them in a file, and start the server with ", h("code", {}, "--config FILE"), "."];
      fill(list, ...cards.map(({ element }) => element), !all.length && emptyState("No sources or sinks", ...advice));
    }
    all.forEach((connector, index) => cards[index].show(connector));
  }

  const title = h("header", { class: "title" }, h("h1", {}, "Sources and sinks"));
  return { element: h("div", { class: "view" }, title, list), update };
}
