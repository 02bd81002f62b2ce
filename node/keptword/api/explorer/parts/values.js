// Whatever a contract was given or has emitted, shown exactly, with members' addresses as links.

import { element } from "./dom.js";
import { memberLink } from "./links.js";

const MAX_ITEMS = 100;

export function value(data, names, most = MAX_ITEMS) {
  if (typeof data === "string" && Object.hasOwn(names, data)) return memberLink(data, names);
  if (data === null || typeof data !== "object") return element("code", data === "" ? '""' : String(data));
  const entries = Object.entries(data);
  if (!entries.length) return element("code", Array.isArray(data) ? "[]" : "{}");
  const rows = entries
    .slice(0, most)
    .map(([key, item]) => element("div", element("dt", key), element("dd", value(item, names, most))));
  const more = entries.length - rows.length;
  return [
    element("dl.values", rows),
    more > 0 && element("small", `and ${more} more, which the API gives in full`),
  ];
}
