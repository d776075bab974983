import { $, ask, button, el, go, quiet, view } from "./dom.js";

const stage = $("graph");
let drawn = { vertices: [] }, shape = "", svg, box, whole;

export const isDrawn = (id) => drawn.vertices.some((v) => v.id === id);

// place returns the SVG id of what stands for an address: its own vertex, or else its group.
function place(address) {
  const id = address.split("#")[0];
  const holds = (group) => new RegExp(`^${group.id.replace(/[^\w*]/g, "\\$&").replaceAll("*", ".*")}$`).test(id);
  const own = drawn.vertices.findIndex((v) => v.id === id);
  return `v${own >= 0 ? own : drawn.vertices.findIndex((v) => v.kind === "group" && holds(v))}`;
}

// loadGraph fetches the drawing of the current view, and returns how to show it.
export async function loadGraph() {
  const params = [...view()].filter(([name]) => ["around", "depth", "expand"].includes(name));
  const picture = await ask("drawing", params);
  return () => show(picture);
}

function show(picture) {
  drawn = picture;
  $("scope").replaceChildren(...scope());
  $("space").replaceChildren(...(picture.space ? ["Space ", el("code", {}, picture.space)] : []));
  if (picture.vertices.length === 0) {
    svg = null;
    stage.replaceChildren(quiet("There is nothing to draw."));
    return;
  }
  svg = document.adoptNode(new DOMParser().parseFromString(picture.svg, "image/svg+xml").documentElement);
  svg.querySelector(".graph > title")?.remove();
  for (const edge of svg.querySelectorAll(".edge")) {
    edge.dataset.ends = edge.querySelector("title").textContent.replace("->", " ");
    edge.querySelector("title").remove();
  }
  picture.vertices.forEach((v, i) => {
    const node = svg.getElementById(`v${i}`);
    node.querySelector("title").textContent = v.kind === "group" ? `${v.id}: click to expand` : v.id;
    Object.assign(node.dataset, { id: v.id, status: v.status ?? "" });
    node.tabIndex = 0;
    node.onclick = () => dragged || choose(v);
    node.onkeydown = (event) => event.key === "Enter" && choose(v);
  });
  stage.replaceChildren(svg);
  const { width, height } = svg.viewBox.baseVal;
  whole = { width, height };

  // An update that only changes statuses leaves the reader where they were.
  const before = shape;
  shape = picture.vertices.map((v) => v.id).join("\n");
  if (shape === before) look(box); else fit();
  highlight();
}

function choose(v) {
  if (v.kind !== "group") go({ node: v.id, find: "", status: "" });
  else if (drawn.overview) go({ expand: [...new Set([...view().getAll("expand"), v.id])], find: v.id, status: "" });
  else go({ find: v.id, status: "" });
}

function scope() {
  const around = view().get("around"), depth = Number(view().get("depth") ?? 2);
  const part = drawn.truncated ? ", in part" : "";
  if (around) {
    return [
      el("span", {}, "Around ", el("code", {}, around.replace(`${drawn.space}:`, "")), `, depth ${depth}${part}`),
      button("Less", () => go({ depth: Math.max(1, depth - 1) })),
      button("More", () => go({ depth: depth + 1 })),
      button("Whole graph", () => go({ around: "", depth: "" })),
    ];
  }
  if (!drawn.overview) return ["Whole graph"];
  if (view().has("expand")) return [`Overview${part}`, button("Collapse", () => go({ expand: "", find: "" }))];
  return [`Overview${part}. Click a group to expand it.`];
}

let chain = [];

// highlight marks a chain of addresses that ends at the selected node. Where the
// node stands alone, it marks its edges.
export function highlight(addresses = chain) {
  const places = (chain = addresses).map(place), last = places.at(-1);
  const steps = places.slice(1).map((to, i) => `${places[i]} ${to}`);
  for (const node of stage.querySelectorAll(".node")) node.classList.toggle("selected", node.id === last);
  for (const edge of stage.querySelectorAll(".edge")) {
    const { ends } = edge.dataset;
    edge.classList.toggle("near", steps.length > 0 ? steps.includes(ends) : ends.split(" ").includes(last));
  }
}

function look(at) {
  box = at;
  svg.setAttribute("viewBox", `${at.x} ${at.y} ${at.width} ${at.height}`);
}

function fit() {
  if (!svg || stage.hidden) return;
  const { clientWidth, clientHeight } = stage;
  const scale = Math.min(1.5, (clientWidth - 32) / whole.width, (clientHeight - 24) / whole.height);
  const width = clientWidth / scale, height = clientHeight / scale;
  look({ x: (whole.width - width) / 2, y: (whole.height - height) / 2, width, height });
}

let dragged = false;
stage.onpointerdown = () => { dragged = false; };
stage.onpointermove = (event) => {
  if (!svg || event.buttons !== 1) return;
  const scale = box.width / stage.clientWidth;
  dragged ||= Math.hypot(event.movementX, event.movementY) > 2;
  look({ ...box, x: box.x - event.movementX * scale, y: box.y - event.movementY * scale });
};
stage.onwheel = (event) => {
  if (!svg) return;
  event.preventDefault();
  const factor = Math.exp(event.deltaY / 400);
  const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
  look({ x: at.x - (at.x - box.x) * factor, y: at.y - (at.y - box.y) * factor, width: box.width * factor, height: box.height * factor });
};
stage.ondblclick = fit;
new ResizeObserver(fit).observe(stage);
