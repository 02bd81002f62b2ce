// What stands in for content that is loading, empty or not to be had.

import { element } from "./dom.js";
import { sentence } from "./format.js";
import { memberHref, nameLink, rankingsHref } from "./links.js";

const SUGGESTED = {
  unknown_account: (name) => memberHref(name),
  unknown_category: (category) => rankingsHref({ category }),
  unknown_contract: (name) => `#/contract/${encodeURIComponent(name)}`,
};

export function skeleton() {
  const bars = [1, 2, 3].map(() => element("span"));
  return element("div.skeleton", { role: "status", "aria-label": "Loading" }, bars);
}

export function notice(title, ...explanation) {
  return element("div.notice", { role: "status" }, element("strong", title), element("p", explanation));
}

/** `retry` is given if asking again may help. */
export function problemNotice({ code = "", message, suggestions = [] }, retry) {
  const href = SUGGESTED[code];
  const links = href ? suggestions.map((name) => nameLink(href(name), name)) : [];
  return element(
    "div.notice.problem",
    { role: "status" },
    element("strong", titleOf(code)),
    element("p", sentence(message)),
    links.length > 0 && element("p.suggested", "Try", links),
    retry && element("button", { type: "button", onclick: retry }, "Try again"),
  );
}

function titleOf(code) {
  if (code === "unreachable") return "No answer";
  if (code.startsWith("bad_")) return "That cannot be used";
  return code.startsWith("unknown_") || code === "tx_dropped" ? "Not found" : "This cannot be shown";
}
