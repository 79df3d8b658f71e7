// The controls that several views share.

import { fill, h, icon } from "./dom.js";

const TYPING_MS = 200;
const LENS = "M11 4a7 7 0 1 0 0 14 7 7 0 0 0 0-14zm5 12 4.5 4.5";

export function searchBox(label, value, onSearch) {
  let timer;
  const oninput = ({ target }) => {
    clearTimeout(timer);
    timer = setTimeout(() => onSearch(target.value.trim()), TYPING_MS);
  };
  const field = { type: "search", placeholder: label, "aria-label": label, maxlength: 200 };
  return h("label.search", icon(LENS), h("input", { ...field, value, dir: "auto", oninput }));
}

/** Radio buttons that look like one switch. `options` maps each value to its label. */
export function choice(label, options, chosen, onChoose) {
  const buttons = Object.entries(options).map(([value, text]) => {
    const radio = { type: "radio", name: label, value, checked: value === chosen };
    return h("label", h("input", { ...radio, onchange: () => onChoose(value) }), h("span", text));
  });
  return h(".choice", { role: "radiogroup", "aria-label": label }, buttons);
}

export const failure = (error) => h("p.empty", { role: "alert" }, error.message);

/**
 * Returns `show(ask, draw)`, which fills `element` with a reply. Only the latest question counts,
 * and what was there stays until its answer comes.
 */
export function loader(element) {
  let latest = 0;
  return async (ask, draw) => {
    const mine = ++latest;
    element.setAttribute("aria-busy", "true");
    const drawing = await ask().then(draw).catch(failure);
    if (mine !== latest) return;
    fill(element, drawing).removeAttribute("aria-busy");
  };
}

/** A button that gets each next page, and presses itself when it scrolls into view. */
export function more(next, ask, append) {
  if (next === null) return null;
  const observer = new IntersectionObserver(([seen]) => seen.isIntersecting && load(), {
    rootMargin: "400px",
  });
  const button = h("button.more", { onclick: load }, "Show more");
  let isLoading = false;
  async function load() {
    if (isLoading) return;
    isLoading = true;
    observer.disconnect();
    try {
      const page = await ask(next);
      append(page);
      next = page.next;
      if (next === null) button.remove();
      else observer.observe(button);
    } catch {
      button.textContent = "Try again";
    }
    isLoading = false;
  }
  observer.observe(button);
  return button;
}
