// A member's record in one role.

import { get, path } from "../app/api.js";
import { chain } from "../app/live.js";
import { session } from "../app/session.js";
import { accountCard, accountWarnings } from "../member/account.js";
import { discountCard } from "../member/discount.js";
import { historyCard } from "../member/history.js";
import { marksCard } from "../member/marks.js";
import { predictionCard } from "../member/prediction.js";
import { recordOf } from "../member/record.js";
import { segmentsCard } from "../member/segments.js";
import { stakesCard } from "../member/stakes.js";
import { summary } from "../member/summary.js";
import { categorySelect, controls, labelled, ROLES, select } from "../parts/controls.js";
import { element, replaceKeepingPlace } from "../parts/dom.js";
import { bandName } from "../parts/format.js";
import { columns, pageHead } from "../parts/layout.js";

export function memberPage(view, who) {
  const heading = view.heading(who);
  // The record is built once the member is known to exist, so that a wrong name gives one message.
  const record = element("div.page");
  const foot = element("div.page");
  const warnings = view.region({
    load: (query, signal) => (session.isStranger ? getSeller(who, signal) : get(path`accounts/${who}`, {}, signal)),
    draw(account) {
      heading.textContent = view.heading(account.name).textContent;
      if (!record.firstChild) record.append(...drawRecord(view, account), foot);
      replaceKeepingPlace(foot, accountCard(account));
      return accountWarnings(account);
    },
  });
  return [pageHead(heading, warnings), record];
}

/** As much of an account as a private node shows to a stranger. */
async function getSeller(who, signal) {
  const { name, address, looks_like } = await get(path`reputation/${who}`, {}, signal);
  return { name, address, looks_like, key: address, roles: ["seller"] };
}

function drawRecord(view, account) {
  const usualRole = ROLES.find((role) => account.roles.includes(role)) ?? "seller";
  const record = recordOf(view, account, usualRole);
  const edges = chain.status.band_edges;
  const bands = [...edges, null].map((_, band) => [String(band), bandName(band, edges)]);
  const { verdict, others } = summary(record);
  // Filters that the node refuses get one message, from the summary, and not one on every card.
  return [
    verdict,
    controls(
      "Which orders count",
      categorySelect(view),
      select(view, "band", "Price band", [["", "Any price"], ...bands]),
      select(view, "role", "Role", labelled(ROLES), usualRole),
    ),
    element(
      "div.page.follows",
      others,
      columns(element("div.page.stack", segmentsCard(record), stakesCard(record)), historyCard(record)),
      columns(discountCard(record), predictionCard(record)),
      !session.isStranger && marksCard(record),
    ),
  ];
}
