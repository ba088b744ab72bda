// Building the page. Strings only ever become text nodes, so nothing is parsed as markup.

const SVG_TAGS = new Set(["svg", "circle", "line", "path", "text", "title"]);

export const byId = (id) => document.getElementById(id);

/** Make an element. `on…` attributes are listeners, and `--…` ones are CSS properties. */
export function make(tag, attributes = {}, ...children) {
  const node = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (name.startsWith("--")) node.style.setProperty(name, value);
    else if (value !== undefined) node.setAttribute(name, value);
  }
  node.append(...present(children));
  return node;
}

/** Replace an element's contents if they differ. Focus stays with the same `data-key`. */
export function show(id, ...children) {
  const place = byId(id);
  const fresh = place.cloneNode();
  fresh.append(...present(children));
  if (fresh.isEqualNode(place)) return;
  const key = place.contains(document.activeElement) && document.activeElement.dataset.key;
  place.replaceChildren(...fresh.childNodes);
  if (key) focusOn(id, key);
}

export function focusOn(id, key) {
  const keyed = [...byId(id).querySelectorAll("[data-key]")];
  keyed.find((node) => node.dataset.key === key)?.focus({ preventScroll: true });
}

export const quiet = (...children) => make("p", { class: "quiet" }, ...children);
export const notice = (...children) => make("p", { class: "notice" }, ...children);

/** Make a table from its headings, as [text, class] pairs, and rows of cell contents. */
export function table(headings, rows) {
  const heads = headings.map(([text, kind]) => make("th", { scope: "col", class: kind }, text));
  const cell = (content, column) => make("td", { class: headings[column][1] }, content);
  return make(
    "table",
    {},
    make("thead", {}, make("tr", {}, heads)),
    make("tbody", {}, rows.map((row) => make("tr", {}, row.map(cell)))),
  );
}

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);
