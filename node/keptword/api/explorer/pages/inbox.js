// What awaits the member whose key this browser holds, and by when.

import { get } from "../app/api.js";
import { approvalsCard } from "../inbox/approvals.js";
import { action } from "../inbox/forms.js";
import { cannotSign, keyChoices, keyInUse } from "../inbox/key-cards.js";
import { canSign, signer } from "../inbox/keyring.js";
import { accountsIn, namesOf } from "../inbox/members.js";
import { takeStep } from "../inbox/signing.js";
import { beginnings } from "../inbox/steps.js";
import { loadOpenOrders, taskCards } from "../inbox/tasks.js";
import { element } from "../parts/dom.js";
import { lead, pageHead } from "../parts/layout.js";

export function inboxPage(view) {
  const head = pageHead(view.heading("Inbox"), lead("What awaits you, and by when. Your key never leaves this browser."));
  if (!canSign) return [head, cannotSign()];
  const refresh = () => view.refresh();
  return [head, view.region({ load, draw: (inbox) => element("div.page", draw(inbox, refresh)) })];
}

async function load(query, signal) {
  const own = await signer(signal);
  if (!own?.account) return { own };
  const [open, { steps }, waiting] = await Promise.all([
    loadOpenOrders(own.account, signal),
    get("escrow", {}, signal),
    own.account.roles.includes("admin") && loadApprovals(signal),
  ]);
  return { own, open, table: { steps }, waiting };
}

async function loadApprovals(signal) {
  const { approvals, names } = await get("approvals", {}, signal);
  return { approvals, names: { ...namesOf(await accountsIn(approvals)), ...names } };
}

function draw({ own, open, table, waiting }, refresh) {
  if (!own) return keyChoices(refresh);
  if (!own.account) return keyInUse(own, refresh);
  const begin = (step) => action(step.label, () => takeStep(step, own));
  return [
    keyInUse(own, refresh),
    waiting && approvalsCard(waiting, own),
    taskCards(open, table, own),
    element("div.actions", beginnings(own.account).map(begin)),
  ];
}
