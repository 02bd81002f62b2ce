// The newest blocks, and one block with its transactions.

import { get, path } from "../app/api.js";
import { chain } from "../app/live.js";
import { element } from "../parts/dom.js";
import { count, moment, shortId } from "../parts/format.js";
import { card, copyable, facts, lead, pageHead } from "../parts/layout.js";
import { blockLink } from "../parts/links.js";
import { pagedTable } from "../parts/table.js";
import { transactionColumns } from "./transactions.js";

const PAGE_SIZE = 25;
const blockTime = (block) => moment(Math.floor(block.time_ms / 1000));
const COLUMNS = [
  { title: "Height", kind: "lead", cell: ({ height }) => blockLink(height) },
  { title: "Hash", kind: "minor", cell: ({ hash }) => element("code", { title: hash }, shortId(hash)) },
  { title: "Transactions", kind: "number", cell: ({ tx_count }) => count(tx_count) },
  { title: "Made", kind: "double", cell: blockTime },
  { title: "Market time", kind: "minor", cell: ({ market_time }) => moment(market_time) },
];

export function blocksPage(view) {
  const list = view.region({
    uses: ["after"],
    load: ({ after }, signal) => get("blocks", { after, limit: PAGE_SIZE }, signal),
    isLive: (page, { after }) => !after,
    draw: ({ blocks, next }) => pagedTable(view, { label: "Blocks", columns: COLUMNS, rows: blocks, next }),
  });
  return [
    pageHead(
      view.heading("Blocks"),
      lead("A block is made when there is a transaction, or a deadline passes."),
    ),
    element("div.card", list),
  ];
}

export function blockPage(view, height) {
  const block = view.region({
    uses: ["after"],
    async load({ after }, signal) {
      const header = await get(path`blocks/${height}`, {}, signal);
      const page = await get(path`blocks/${height}/txs`, { after, limit: PAGE_SIZE }, signal);
      return { header, page, isNewest: header.height >= chain.status.height };
    },
    isLive: ({ isNewest }) => isNewest,
    draw: (answer) => drawBlock(view, answer),
  });
  return [pageHead(view.heading(`Block ${/^\d+$/.test(height) ? count(BigInt(height)) : height}`)), block];
}

function drawBlock(view, { header, page, isNewest }) {
  const { height } = header;
  const neighbour = (other, text) => element("a.button", { href: `#/block/${other}` }, text);
  return element(
    "div.page",
    element(
      "div.card",
      facts({
        Made: blockTime(header),
        "Market time": moment(header.market_time),
        Transactions: count(header.tx_count),
        Hash: copyable(header.hash, "hash"),
        Parent: height > 0 && copyable(header.parent_hash, "parent's hash"),
        "App hash": copyable(header.app_hash, "app hash"),
        "Trust root": copyable(header.trust_root, "trust root"),
      }),
      element(
        "nav.pager",
        { "aria-label": "Neighbouring blocks" },
        height > 0 && neighbour(height - 1, "← Previous block"),
        !isNewest && neighbour(height + 1, "Next block →"),
      ),
    ),
    card(
      "Transactions",
      pagedTable(view, {
        label: "Transactions",
        columns: transactionColumns(page.names).filter(({ title }) => title !== "Block"),
        rows: page.txs,
        next: page.next,
        turns: ["First", "Next"],
        empty: [
          "No transactions",
          height ? "A block can be made for deadlines or for consensus alone." : "This is the genesis.",
        ],
      }),
    ),
  );
}
