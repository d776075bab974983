import { $, ask, badge, button, count, el, go, json, list, quiet, view, viewWith, visible } from "./dom.js";
import { highlight, isDrawn } from "./graph.js";

const most = 100;

const meanings = {
  clean: "nothing that it read has changed",
  stale: "something that it read has changed; it runs when it is next needed",
  suspect: "something further upstream has changed, and may or may not reach it",
  gated: "stale, but paused, debounced, throttled or backing off",
  failed: "its last run returned an error or panicked",
  pending: "it waits for work outside the engine",
  new: "nothing has needed it yet",
  unproven: "it keeps no proof, and runs after each restart",
  unchecked: "the store is too big to check it in passing; select it to find out",
  damaged: "its record fails its checksum",
};

const welcome = () => [
  el("p", {}, "Click a node to see its value, and why it stands as it does. Click a status above to list its nodes."),
  section("Statuses", el("dl", {}, Object.entries(meanings).flatMap(([status, meaning]) => [el("dt", {}, badge(status)), el("dd", {}, meaning)]))),
];

// loadPanel fetches what the panel is to hold, and returns how to show it.
export async function loadPanel() {
  const v = view();
  let content, chain = [];
  try {
    if (v.has("find") || v.has("status")) {
      content = await found(v.get("find") ?? "", v.get("status") ?? "");
    } else if (v.has("node")) {
      const [detail, why] = await Promise.all(["api/node", "api/why"].map((path) => ask(path, { id: v.get("node") })));
      [content, chain] = [node(detail, why), why.chain.map((step) => step.id)];
    } else {
      content = welcome();
    }
  } catch (err) {
    content = [el("pre", { className: "error" }, visible(err.message))];
  }
  return () => {
    $("panel").replaceChildren(...content.flat().filter(Boolean));
    highlight(chain);
  };
}

// within returns a function that takes the space of id off a name, where it would only repeat.
function within(id) {
  const space = id.slice(0, id.indexOf(":") + 1);
  return (text) => text.replace(/[^\s:]+:/, (other) => (other === space ? "" : other));
}

// link leads to a node, and brings it into the picture if it is not there.
function link(address, short) {
  const id = address.split("#")[0];
  if (id.startsWith("$pieces@")) return el("code", {}, address);
  if (id.endsWith("/*")) return el("a", { href: viewWith({ find: id, status: "" }) }, short(address));
  const select = { node: id, find: "", status: "", tab: "" };
  const onclick = (event) => {
    event.preventDefault();
    go(isDrawn(id) ? select : { ...select, around: id });
  };
  return el("a", { href: viewWith({ ...select, around: id }), title: address, onclick }, short(address));
}

const rowsOf = (short) => (address, word) => el("li", {}, link(address, short), word && badge(word));

const section = (title, ...content) => [el("h3", {}, title), ...content.flat()];

const rows = (title, items, more) =>
  items?.length > 0 || more ? section(title, el("ul", {}, items ?? []), more && quiet(more)) : [];

async function found(text, status) {
  const nodes = await list("api/nodes", { match: text, status, documents: !status, limit: most + 1 });
  const short = within(nodes[0]?.id ?? ""), oneSpace = nodes.every((n) => short(n.id) !== n.id);
  const row = rowsOf(oneSpace ? short : String);
  return [
    el("h2", {}, oneSpace ? short(text || status) : text || status),
    status && quiet(meanings[status]),
    nodes.length === 0 && quiet("Nothing matches."),
    el("ul", { id: "found" }, nodes.slice(0, most).map((n) => row(n.id, n.status ?? n.kind))),
    nodes.length > most && quiet(`These are the first ${most}. Search to narrow them down.`),
  ];
}

function node(d, why) {
  const short = within(d.id), row = rowsOf(short);
  const facts = [d.kind, d.live && "live", d.runs && count(d.runs, "run"), d.watchers && count(d.watchers, "watcher"),
    d.labels && visible(`labelled ${d.labels.join(", ")}`)];
  const steps = why.chain.map((step) =>
    el("li", {}, el("div", {}, link(step.id, short), " ", badge(step.status ?? step.kind)), el("div", {}, visible(step.reason.replace(/^it (read|last ran because|is written by) \S+/, short)))));
  if (why.omitted) steps.splice(steps.length / 2, 0, el("li", {}, quiet(count(why.omitted, "more step"))));
  return [
    el("h2", { title: d.id }, short(d.id)),
    el("p", {}, d.status && badge(d.status), " ", el("span", { className: "quiet" }, facts.filter(Boolean).join(" · "))),
    view().get("around") !== d.id && button("Show what is around it", () => go({ around: d.id, tab: "" })),
    section("Why", el("ol", { id: "why" }, steps), (why.notes ?? []).map((note) => quiet(visible(note)))),
    d.error && section("Error", el("pre", { id: "error", className: "error" }, visible(d.error))),
    "value" in d && section("Value", el("pre", { id: "value" }, json(d.value, 2, 20000))),
    rows("Written by", d.writer && [row(d.writer)]),
    rows("Reads", d.reads?.map((r) => row(r.address, r.status)), d.moreReads && `and ${d.moreReads.toLocaleString("en")} more`),
    rows("Also writes", d.outputs?.filter((out) => out !== d.id).map((out) => row(out))),
    rows("Children", d.children?.map((child) => row(child)), d.moreChildren && "and more"),
    rows("Read by", d.readers?.map((r) => row(r.id, r.status)), d.moreReaders && "and perhaps more"),
  ];
}
