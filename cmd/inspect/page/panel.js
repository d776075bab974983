import { $, ask, badge, button, count, el, go, json, list, quiet, view, viewWith, visible } from "./dom.js";
import { isDrawn } from "./graph.js";

const most = 100;

// loadPanel fetches what the panel is to hold, and returns how to show it.
export async function loadPanel() {
  const v = view();
  let content;
  try {
    if (v.has("find") || v.has("status")) content = await found(v.get("find") ?? "", v.get("status") ?? "");
    else if (v.has("node")) content = await node(v.get("node"));
    else content = [quiet("Click a node to see its value, and why it stands as it does. Click a status above to list its nodes.")];
  } catch (err) {
    content = [el("pre", { className: "error" }, visible(err.message))];
  }
  return () => $("panel").replaceChildren(...content.flat().filter(Boolean));
}

// link leads to a node, and brings it into the picture if it is not there.
function link(address) {
  const id = address.split("#")[0];
  if (id.endsWith("/*")) return el("a", { href: viewWith({ find: id, status: "" }) }, address);
  const select = { node: id, find: "", status: "", tab: "" };
  const onclick = (event) => {
    event.preventDefault();
    go(isDrawn(id) ? select : { ...select, around: id });
  };
  return el("a", { href: viewWith({ ...select, around: id }), onclick }, address);
}

const row = (address, word) => el("li", {}, link(address), word && badge(word));

const section = (title, ...content) => [el("h3", {}, title), ...content.flat()];

const rows = (title, items, more) =>
  items?.length > 0 || more ? section(title, el("ul", {}, items ?? []), more && quiet(more)) : [];

async function found(text, status) {
  const nodes = await list("api/nodes", { match: text, status, documents: !status, limit: most + 1 });
  return [
    el("h2", {}, text || status),
    nodes.length === 0 && quiet("Nothing matches."),
    el("ul", { id: "found" }, nodes.slice(0, most).map((n) => row(n.id, n.status ?? n.kind))),
    nodes.length > most && quiet(`These are the first ${most}. Search to narrow them down.`),
  ];
}

async function node(id) {
  const [d, why] = await Promise.all([ask("api/node", { id }), ask("api/why", { id })]);
  const facts = [d.kind, d.live && "live", d.runs && count(d.runs, "run"), d.watchers && count(d.watchers, "watcher"),
    d.labels && visible(`labelled ${d.labels.join(", ")}`)];
  const steps = why.chain.map((step) =>
    el("li", {}, el("div", {}, link(step.id), " ", badge(step.status ?? step.kind)), el("div", {}, visible(step.reason))));
  if (why.omitted) steps.splice(steps.length / 2, 0, el("li", {}, quiet(count(why.omitted, "more step"))));
  return [
    el("h2", {}, d.id),
    el("p", {}, d.status && badge(d.status), " ", el("span", { className: "quiet" }, facts.filter(Boolean).join(" · "))),
    view().get("around") !== d.id && button("Show what is around it", () => go({ around: d.id, tab: "" })),
    section("Why", el("ol", { id: "why" }, steps), (why.notes ?? []).map((note) => quiet(visible(note)))),
    d.error && section("Error", el("pre", { id: "error", className: "error" }, visible(d.error))),
    "value" in d && section("Value", el("pre", { id: "value" }, json(d.value, 2, 20000))),
    rows("Written by", d.writer && [row(d.writer)]),
    rows("Reads", d.reads?.map((r) => row(r.address, r.status)), d.moreReads && `and ${d.moreReads.toLocaleString("en")} more`),
    rows("Also writes", d.outputs?.filter((out) => out !== d.id).map((out) => row(out))),
    rows("Read by", d.readers?.map((r) => row(r.id, r.status)), d.moreReaders && "and perhaps more"),
  ];
}
