// The newest transactions, and one transaction with its arguments and events.

import { get, getPage, path } from "../app/api.js";
import { element } from "../parts/dom.js";
import { count, moment, shortId } from "../parts/format.js";
import { aside, card, columns, copyable, facts, pageHead, tag } from "../parts/layout.js";
import { blockLink, contractLink, memberLink, orderLink, txLink } from "../parts/links.js";
import { pagedTable } from "../parts/table.js";
import { value } from "../parts/values.js";

const PAGE_SIZE = 25;
const MAX_EVENTS = 200;
const TONES = { ok: "good", failed: "bad", pending: "busy" };

const outcome = ({ status, error }) => [tag(status, TONES[status]), error && [" ", element("code", error)]];

export function transactionColumns(names) {
  return [
    { title: "Transaction", kind: "lead", cell: ({ id }) => txLink(id) },
    {
      title: "Call",
      kind: "double",
      cell: ({ contract, method }) => element("code", `${contract}.${method}`),
    },
    { title: "Sender", kind: "clipped", cell: ({ sender }) => memberLink(sender, names) },
    { title: "Outcome", kind: "double", cell: outcome },
    { title: "Block", kind: "number", cell: ({ height }) => blockLink(height) },
  ];
}

export function transactionsPage(view) {
  const list = view.region({
    uses: ["after"],
    load: ({ after }, signal) => getPage("txs", "txs", { after, limit: PAGE_SIZE }, signal),
    isLive: (page, { after }) => !after,
    draw: ({ txs, next, names }) =>
      pagedTable(view, {
        label: "Transactions",
        columns: transactionColumns(names),
        rows: txs,
        next,
        empty: ["No transactions yet", "They appear here as they become final."],
      }),
  });
  return [pageHead(view.heading("Transactions")), element("div.card", list)];
}

export function transactionPage(view, id) {
  return [
    pageHead(view.heading(`Transaction ${shortId(id)}`)),
    view.region({
      load: (query, signal) => get(path`txs/${id}`, {}, signal),
      isLive: ({ status }) => status === "pending",
      draw: (tx) =>
        element(
          "div.page",
          element("div.card", receipt(tx)),
          columns(card("Arguments", value(tx.args, tx.names)), card("Events", events(tx))),
        ),
    }),
  ];
}

function receipt(tx) {
  const isFinal = tx.status !== "pending";
  const order = tx.events.find(({ contract, data }) => contract === "escrow" && data.order)?.data.order;
  return facts({
    Outcome: [outcome(tx), tx.detail && aside(element("bdi", tx.detail))],
    Call: [contractLink(tx.contract), ".", element("bdi", tx.method)],
    Sender: memberLink(tx.sender, tx.names),
    "Signed with": tx.key !== tx.sender && copyable(tx.key, "key"),
    Order: order && orderLink(order),
    Block: isFinal && blockLink(tx.height),
    "Market time": isFinal && moment(tx.market_time),
    Gas: isFinal && count(tx.gas),
    Expires: !isFinal && moment(Number(tx.expires_at)),
    Id: copyable(tx.id, "id"),
  });
}

function events({ events, names, status }) {
  if (!events.length) {
    return aside(
      { failed: "None: a call that fails changes nothing.", pending: "None until it is final." }[status] ??
        "None.",
    );
  }
  const items = events
    .slice(0, MAX_EVENTS)
    .map(({ contract, type, data }) =>
      element("li", element("h3", `${contract}: ${type}`), value(data, names)),
    );
  const more = events.length - items.length;
  return [
    element("ol.entries", items),
    more > 0 && aside(`And ${count(more)} more, which the API gives in full.`),
  ];
}
