import { $, ask, badge, count, go, view, viewWith, visible } from "./dom.js";
import { loadEvents } from "./events.js";
import { loadGraph } from "./graph.js";
import { loadPanel } from "./panel.js";

function report(err) {
  $("problem").hidden = !err;
  $("problem").textContent = err ? visible(err.message) : "";
}

// refresher loads one part of the page. An answer that a later one has overtaken is dropped.
function refresher(load) {
  let latest = 0;
  return async () => {
    const turn = ++latest;
    try {
      const show = await load();
      if (turn === latest) show();
    } catch (err) {
      if (turn === latest) report(err);
    }
  };
}

let live = false;

async function loadSummary() {
  const s = await ask("api/summary");
  return () => {
    live = "stats" in s;
    Object.assign($("mode"), { textContent: live ? "live" : "closed store", className: live ? "live" : "" });
    const counts = [count(s.nodes, "node"), count(s.documents, "document"), s.pieces && count(s.pieces, "piece"), s.hidden && `${s.hidden} hidden`];
    $("counts").textContent = (s.atLeast ? "at least " : "") + counts.filter(Boolean).join(" · ");
    $("statuses").replaceChildren(...Object.entries(s.statuses).map(([status, n]) =>
      Object.assign(badge(status, `${n.toLocaleString("en")} ${status}`, "button"), { onclick: () => go({ status, find: "" }) })));
  };
}

const [summary, graph, panel, events] = [loadSummary, loadGraph, loadPanel, loadEvents].map(refresher);
let drawnFor;

function render(changed) {
  const v = view(), onEvents = v.get("tab") === "events";
  $("events").hidden = $("show-graph").ariaPressed = !onEvents;
  $("graph").hidden = $("legend").hidden = $("scope").hidden = $("space").hidden = $("show-events").ariaPressed = onEvents;
  $("panel").hidden = onEvents && !v.has("find") && !v.has("status");
  if (document.activeElement !== $("search")) $("search").value = v.get("find") ?? "";
  report();
  const wanted = JSON.stringify([onEvents, v.get("around"), v.get("depth"), v.getAll("expand")]);
  const redraw = changed || wanted !== drawnFor;
  drawnFor = wanted;
  return Promise.all([changed && summary(), onEvents ? events() : redraw && graph(), panel()]);
}

// follow shows the page again whenever the application has done anything. It
// rests for as long as that took, to leave a busy application its time.
async function follow() {
  for (let seen, took = 0; live; ) {
    await new Promise((resolve) => setTimeout(resolve, Math.max(500, 2 * took)));
    if (document.hidden) continue;
    const start = performance.now();
    try {
      const { changes, runs, nodes, parkedLanes } = await ask("api/stats");
      const now = String([changes, runs, nodes, parkedLanes]);
      if (now !== seen) await render(true);
      seen = now;
    } catch (err) {
      report(err);
      seen = undefined;
    }
    took = performance.now() - start;
  }
}

$("show-graph").onclick = () => go({ tab: "" });
$("show-events").onclick = () => go({ tab: "events" });
let typing;
$("search").oninput = () => {
  clearTimeout(typing);
  const from = location.hash; // a click in the meantime wins
  typing = setTimeout(() => location.hash === from && location.replace(viewWith({ find: $("search").value, status: "" })), 150);
};
addEventListener("keydown", (event) => {
  if (event.key === "/" && event.target !== $("search")) {
    event.preventDefault();
    $("search").select();
  }
});
addEventListener("hashchange", () => render(false));

ask("store").then((name) => { document.title = `${visible(name)} · tarn`; $("store").textContent = visible(name); }, report);
await render(true);
follow();
