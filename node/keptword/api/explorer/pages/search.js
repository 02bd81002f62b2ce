// What a search found. A single sure match leads straight to its page.

import { get } from "../app/api.js";
import { element } from "../parts/dom.js";
import { pageHead } from "../parts/layout.js";
import { hitHref, hitKind, nameLink } from "../parts/links.js";
import { notice } from "../parts/notices.js";
import { table } from "../parts/table.js";

const COLUMNS = [
  { title: "Match", kind: "lead", cell: (hit) => nameLink(hitHref(hit), hit.label) },
  { title: "Kind", cell: hitKind },
];
const HINT =
  "Search for a member, a category, a contract, a height, or six or more digits of an id or an address.";

export function searchPage(view) {
  const results = view.region({
    uses: ["q"],
    load: async ({ q }, signal) => (q ? get("search", { q }, signal) : { results: [] }),
    isLive: ({ results }) => !results.length,
    draw({ results }, { q = "" }) {
      const sure = sureMatch(results, q);
      if (sure) location.replace(hitHref(sure));
      if (!results.length)
        return notice(q ? ["Nothing matches “", element("bdi", q), "”"] : "Nothing to look for", HINT);
      return [element("h2", "Matches for “", element("bdi", q), "”"), table("Matches", COLUMNS, results)];
    },
  });
  return [pageHead(view.heading("Search")), element("div.card", results)];
}

function sureMatch(hits, text) {
  const digits = text.toLowerCase().replace(/^(0x|#)|[.…]+$/g, "");
  // A whole hash or key can match something that goes by another id.
  const isId = (id) =>
    digits.length === 64 ||
    id === digits ||
    (digits.length >= 6 && id.length === 64 && id.startsWith(digits));
  const isExact = ({ id, label }) => label === text || (/^([0-9]+|[0-9a-f]{6,64})$/.test(digits) && isId(id));
  // An order shares its id with the transaction that opened it, and links to that.
  const isOpening = (hit) =>
    hit.kind === "tx" && hits.some(({ kind, id }) => kind === "order" && id === hit.id);
  const exact = hits.filter((hit) => isExact(hit) && !isOpening(hit));
  return exact.length === 1 ? exact[0] : null;
}
