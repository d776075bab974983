import { $, badge, button, count, el, go, json, list, quiet, view, visible } from "./dom.js";

const most = 500;
const states = ["", "queued", "parked", "failed", "unhandled", "handled", "outbox"];

const table = (header, rows) => el("table", {},
  el("tr", {}, header.map((title) => el("th", {}, title))),
  rows.map((cells) => el("tr", {}, cells.map((cell) => el("td", {}, cell)))));

const code = (text) => el("code", {}, text);

// loadEvents fetches the events, and returns how to show them.
export async function loadEvents() {
  const state = view().get("state") ?? "";
  const events = await list("api/events", { state, limit: most + 1 });
  const rows = events.slice(0, most).map((e) => [
    badge(e.state), new Date(e.at).toLocaleString(), code(e.stream), code(json(e.payload, 0, 200)),
    [e.attempts && `${count(e.attempts, "attempt")} `, e.error ? visible(e.error) : code(json(e.result, 0, 200))], code(e.id),
  ]);
  return () => $("events").replaceChildren(
    el("div", { className: "filters" }, states.map((s) => button(s || "all", () => go({ state: s }), s === state))),
    rows.length > 0 ? table(["State", "Since", "Stream", "Payload", "Outcome", "Id"], rows) : quiet("There are none."),
    events.length > most ? quiet(`These are the first ${most}.`) : "",
  );
}
