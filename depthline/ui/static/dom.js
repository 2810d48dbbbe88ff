// Builds and updates elements. A string only ever becomes a text node or an attribute's value, never markup.

/** A number with more characters than this may wrap. */
const LONG_NUMBER = 12;

const isShown = (value) => value !== null && value !== undefined && value !== false;

/** `el("td.bid", { title: "Best bid" }, "63,000")`. The attributes may be left out. */
export function el(selector, ...content) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.className = classes.join(" ");
  const attributes = content[0]?.constructor === Object ? content.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (isShown(value)) setAttribute(element, name, value);
  }
  element.append(...content.flat(2).filter(isShown));
  return element;
}

/** Changes `parent` in place to hold `content`, so that focus, scrolling and a click under way survive. */
export function update(parent, ...content) {
  const wanted = content.flat(2).filter(isShown);
  const present = [...parent.childNodes];
  wanted.forEach((item, index) => {
    const [node, old] = [item instanceof Node ? item : new Text(item), present[index]];
    if (!old) parent.append(node);
    else if (old.nodeName !== node.nodeName) old.replaceWith(node);
    else if (!old.isEqualNode(node)) patchNode(old, node);
  });
  for (const extra of present.slice(wanted.length)) extra.remove();
}

function patchNode(old, node) {
  if (old instanceof Text) {
    old.data = node.data;
    return;
  }
  for (const { name } of [...old.attributes]) if (!node.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of node.attributes)
    if (old.getAttribute(name) !== value) setAttribute(old, name, value);
  update(old, [...node.childNodes]);
}

function setAttribute(element, name, value) {
  // The content security policy refuses a style attribute, but not the style object.
  if (name === "style") element.style.cssText = value;
  else element.setAttribute(name, value);
}

export const percent = (share) => `${(100 * share).toFixed(2)}%`;

export const plural = (count, noun) =>
  `${Number(count).toLocaleString("en")} ${noun}${Number(count) === 1 ? "" : "s"}`;

/** A heading that starts with `#` is over numbers. */
export function table(headings, ...rows) {
  const heading = (text) => (text.startsWith?.("#") ? el("th.number", text.slice(1)) : el("th", text));
  const body = el("tbody", ...rows);
  for (const cell of body.querySelectorAll(".number")) {
    cell.classList.toggle("long", cell.textContent.length > LONG_NUMBER);
  }
  return el("table", el("thead", el("tr", headings.filter(isShown).map(heading))), body);
}

export const badge = (status) => el("span.badge", { "data-status": status }, status);

export const message = (title, ...detail) =>
  el(
    "div.message",
    el("strong", title),
    detail.filter(Boolean).map((line) => el("p", line)),
  );
