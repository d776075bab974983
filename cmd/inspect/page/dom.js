// Whatever comes from the store enters the page as a text node, never as markup.

export const $ = (id) => document.getElementById(id);

export function el(tag, properties, ...children) {
  const e = Object.assign(document.createElement(tag), properties);
  e.append(...children.flat().filter(Boolean));
  return e;
}

export function badge(word, text = word, tag = "span") {
  const e = el(tag, { className: "badge" }, text);
  e.dataset.is = word;
  return e;
}

export const button = (text, onclick, pressed) => el("button", { onclick, ariaPressed: pressed ?? null }, text);

export const quiet = (text) => el("p", { className: "quiet" }, text);

export const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;

// visible spells out control and format characters, which could hide or reorder text.
export const visible = (text) =>
  text.replace(/(?!\n)[\p{Cc}\p{Cf}]/gu, (c) => `\\u${c.codePointAt(0).toString(16).padStart(4, "0")}`);

export function json(value, indent, most) {
  const text = JSON.stringify(value, null, indent) ?? "";
  return visible(text.length > most ? text.slice(0, most) + " ..." : text);
}

// A number keeps its digits wherever a JavaScript number would print others.
const parse = (text) =>
  JSON.parse(text, (_, v, context) =>
    typeof v === "number" && context && String(v) !== context.source ? JSON.rawJSON(context.source) : v);

async function request(path, params) {
  const response = await fetch(`${path}?${new URLSearchParams(params)}`);
  const text = await response.text();
  if (!response.ok) throw new Error(parse(text).error.replace(/^tarn: /, ""));
  return text;
}

export const ask = async (path, params) => parse(await request(path, params));

export async function list(path, params) {
  const lines = (await request(path, params)).trim().split("\n").map(parse);
  const last = lines.pop();
  if (!last.end) throw new Error(last.error ?? "the listing was cut short");
  return lines.map((line) => line.item);
}

// The view is the fragment of the address, so links and the back button work.
export const view = () => new URLSearchParams(location.hash.slice(1));

export function viewWith(changes) {
  const params = view();
  for (const [name, value] of Object.entries(changes)) {
    params.delete(name);
    for (const v of [value].flat().filter(Boolean)) params.append(name, v);
  }
  return `#${params}`;
}

export const go = (changes) => { location.hash = viewWith(changes); };
