// Building and updating elements. Strings only ever become text nodes, so markup in a name or note stays text.

const HANDLERS = ["onclick", "onchange", "oninput", "onsubmit"];

/** `h("p.quiet", {title}, "text", child)`. Attributes are optional; null and false are left out everywhere. */
export function h(selector, ...content) {
  const [tag, ...classes] = selector.split(".");
  return build(document.createElement(tag), classes, content);
}

export function svg(selector, ...content) {
  const [tag, ...classes] = selector.split(".");
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), classes, content);
}

/** Makes `parent` hold `content`, changing only what differs, so that focus, selection and scrolling survive. */
export function fill(parent, ...content) {
  patchChildren(parent, nodes(content));
}

export const button = (label, onclick, attributes = {}) =>
  h("button", { type: "button", onclick, ...attributes }, label);

export const field = (label, control) => h("label.field", h("span", label), control);

/** `choices` are [value, label] pairs. */
export const select = (attributes, choices, chosen) =>
  h(
    "select",
    attributes,
    choices.map(([value, label]) => h("option", { value, selected: value === chosen }, label)),
  );

export const card = (title, ...content) => h("section.card", h("h2", title), content);

export const table = (headings, rows) =>
  h(
    "div.scrolls",
    h(
      "table",
      h(
        "thead",
        h(
          "tr",
          headings.map((each) => (each instanceof Node ? each : h("th", each))),
        ),
      ),
      h("tbody", rows),
    ),
  );

/** `pairs` are [name, value]; those with no value are left out. */
export const facts = (pairs) =>
  h(
    "dl.facts",
    pairs.map(([name, value]) => value != null && h("div", h("dt", name), h("dd", value))),
  );

/** A state in words, with a shape and colour for its `level`: "normal", "warning" or "alarm". */
export const badge = (level, text) => h(`span.badge.${level}`, text);

/** The present value of one of the theme's colours, for drawing on a canvas. */
export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

/** The size of the page's text in pixels. It grows on a wall display, and drawings grow with it. */
export const remPx = () => parseFloat(getComputedStyle(document.documentElement).fontSize);

export function onResize(element, signal, callback) {
  const observer = new ResizeObserver(callback);
  observer.observe(element);
  signal.addEventListener("abort", () => observer.disconnect());
}

function build(element, classes, content) {
  const attributes = content[0]?.constructor === Object ? content.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    // A handler that happened to return false would cancel the key or click.
    if (name.startsWith("on")) element[name] = (event) => void value(event);
    else if (value != null && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  if (classes.length) element.classList.add(...classes);
  element.append(...nodes(content));
  return element;
}

function nodes(content) {
  return content
    .flat(Infinity)
    .filter((each) => each != null && each !== false)
    .map((each) => (each instanceof Node ? each : new Text(each)));
}

function patchChildren(parent, wanted) {
  const present = [...parent.childNodes];
  wanted.forEach((node, index) => (present[index] ? patch(present[index], node) : parent.append(node)));
  present.slice(wanted.length).forEach((node) => node.remove());
}

function patch(present, wanted) {
  if (present.nodeName !== wanted.nodeName) return present.replaceWith(wanted);
  if (present instanceof Text) {
    if (present.data !== wanted.data) present.data = wanted.data;
    return;
  }
  // An option that the operator has touched no longer follows its attribute.
  if (present.defaultSelected !== wanted.defaultSelected) present.selected = wanted.defaultSelected;
  for (const name of present.getAttributeNames()) if (!wanted.hasAttribute(name)) present.removeAttribute(name);
  for (const { name, value } of wanted.attributes) {
    if (present.getAttribute(name) !== value) present.setAttribute(name, value);
  }
  for (const name of HANDLERS) present[name] = wanted[name];
  patchChildren(present, [...wanted.childNodes]);
}
