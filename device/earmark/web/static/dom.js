// Builds the page from nodes. Nothing here parses HTML, so a tag can only ever be text.

const SVG = "http://www.w3.org/2000/svg";

/** An element: h("a.button", { href, onclick, "--hue": 20 }, "text", node, [more]). */
export function h(selector, ...contents) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag || "div");
  element.classList.add(...classes);
  const attributes = contents[0]?.constructor === Object ? contents.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (value === null || value === undefined || value === false) continue;
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name.startsWith("--")) element.style.setProperty(name, value);
    else element.setAttribute(name, value === true ? "" : value);
  }
  return fill(element, ...contents);
}

/** Replaces an element's children. Those that are null, false or "" are left out. */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

/** Like `fill`, but only when `key` differs from last time, so that focus and motion go on. */
export function update(element, key, build) {
  const spelled = JSON.stringify(key);
  if (element.shownKey === spelled) return;
  element.shownKey = spelled;
  fill(element, build());
}

/** A tag, which runs in its own direction and cannot turn its neighbours round. */
export const tag = (text) => text && h("bdi", text);

/** The parts that there are, with a dot between them. */
export const dotted = (...parts) =>
  parts.filter(Boolean).flatMap((part, index) => [index > 0 && " · ", part]);

/** An outline on a grid of 24. */
export function icon(outline) {
  const svg = document.createElementNS(SVG, "svg");
  svg.setAttribute("viewBox", "0 0 24 24");
  svg.setAttribute("class", "icon");
  svg.setAttribute("aria-hidden", "true");
  svg.appendChild(document.createElementNS(SVG, "path")).setAttribute("d", outline);
  return svg;
}
