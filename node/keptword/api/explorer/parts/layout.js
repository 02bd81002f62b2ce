// The small pieces that pages are made of.

import { element } from "./dom.js";
import { day, moment, spaced } from "./format.js";

const COPIED_SHOWN_MS = 1500;

export const pageHead = (...content) => element("header.page-head", content);
export const lead = (...content) => element("p.lead", content);
export const aside = (...content) => element("p.aside", content);
export const dayText = (seconds) => element("span.whole", { title: moment(seconds) }, day(seconds));
export const columns = (...cards) => element("div.columns", cards);

export function card(title, ...content) {
  return element("section.card", { "aria-label": title }, element("h2", title), content);
}

/** `tone` is good, bad, warn or busy. Without one it is grey. */
export const tag = (code, tone = "") => element(`span.tag.${tone}`, spaced(code));

/** Labelled values. One that is null or false is left out. */
export const facts = (entries) => element("dl.facts", pairs(entries));

/** Labelled figures, each `[figure, a note under it]`. */
export function figures(entries) {
  const shown = Object.entries(entries).map(([label, [figure, note]]) => [
    label,
    [element("b", figure), note && element("small", note)],
  ]);
  return element("dl.figures", pairs(Object.fromEntries(shown)));
}

function pairs(entries) {
  return Object.entries(entries)
    .filter(([, value]) => value != null && value !== false)
    .map(([label, value]) => element("div", element("dt", label), element("dd", value)));
}

/** A long id or a command in full. Browsers offer the clipboard only over HTTPS and on loopback. */
export function copyable(text, what) {
  async function copy({ currentTarget: button }) {
    button.textContent = await navigator.clipboard.writeText(text).then(
      () => "Copied",
      () => "Blocked",
    );
    setTimeout(() => (button.textContent = "Copy"), COPIED_SHOWN_MS);
  }
  const attributes = { type: "button", "aria-label": `Copy the ${what}`, onclick: copy };
  return element(
    "span.copyable",
    element("code", text),
    navigator.clipboard && element("button", attributes, "Copy"),
  );
}
