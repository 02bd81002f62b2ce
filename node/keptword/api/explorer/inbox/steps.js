// The steps that a member may take, and what each must ask for.
//
// The escrow's own table says who may make which call. Whether it would succeed now is left to the dry run.

import { chain } from "../app/live.js";
import { labelled, ROLES } from "../parts/controls.js";
import { money } from "../parts/format.js";
import { failedRoles } from "../parts/states.js";
import { choiceField, evidenceField, memberField, moneyField, textField, timeField } from "./forms.js";

const LABELS = {
  accept: "Accept",
  decline: "Decline",
  ship: "Attest the handover",
  deliver: "Report delivery",
  attempt: "Report an attempt",
  confirm: "Confirm",
  dispute: "Dispute",
  rule: "Rule",
  name_arbiter: "Name another arbiter",
  recuse: "Step down",
  excuse: "Excuse a mark",
  refund: "Refund a part",
  amend: "Offer new deadlines",
  call_off: "Offer to call it off",
  cancel: "Cancel the order",
  withdraw: "Withdraw",
};

/** At each step, the calls that the order is waiting for. Any other is offered less prominently. */
const EXPECTED = {
  acceptance: "seller accept, seller decline",
  delivery: "seller deliver",
  late_delivery: "seller deliver",
  shipping: "carrier ship",
  shipping_report: "carrier ship",
  late_shipping: "carrier ship",
  arrival: "carrier deliver, carrier attempt",
  late_arrival: "carrier deliver, carrier attempt",
  collection: "carrier deliver, buyer confirm, buyer dispute",
  review: "buyer confirm, buyer dispute",
  ruling: "arbiter rule",
  naming: "buyer name_arbiter, seller name_arbiter",
};

/** The escrow of rules 1 is frozen without a table, so here is what it allows in each state. */
const AGREED = ["buyer confirm", "buyer call_off", "seller call_off"];
const UNDER_RULES_1 = {
  opened: ["seller accept", "seller decline", "buyer cancel"],
  accepted: [...AGREED, "seller deliver", "carrier ship", "seller withdraw", "buyer amend", "seller amend"],
  shipped: [...AGREED, "carrier deliver"],
  delivered: [...AGREED, "buyer dispute"],
  disputed: ["arbiter rule"],
};

const hasRemedies = () => chain.status.rules >= 2;

/** Each step is `{label, contract, method, args, fields, isExpected}`. `fields()` asks for the other arguments. */
export function stepsOf(order, account, table) {
  const role = ROLES.find((each) => order[each] === account.address);
  const moves = allowedMoves(order, table);
  const isForAdmins = (method) => method === "name_arbiter" && order.next && hasRemedies();
  const isAllowed = (method) =>
    method === "excuse"
      ? hasRemedies() && failedRoles(order).length > 0 && (role === "arbiter" || account.roles.includes("admin"))
      : moves.includes(`${role} ${method}`) || (account.roles.includes("admin") && isForAdmins(method));
  const expected = [order.next, order.next?.meanwhile].flatMap((step) => EXPECTED[step?.awaiting]?.split(", ") ?? []);
  const steps = Object.keys(LABELS)
    .filter(isAllowed)
    .map((method) => ({
      label: LABELS[method],
      contract: "escrow",
      method,
      args: { order: order.id },
      fields: () => ({ ...fieldsOf(method, order, role), ...evidenceFor(method) }),
      isExpected: expected.includes(`${role} ${method}`),
    }));
  const isOffered = order.offer && order.offer.by !== role && (role === "buyer" || role === "seller");
  return isOffered ? [agreement(order), ...steps] : steps;
}

function allowedMoves({ state, next, carrier, timeline = [] }, { steps }) {
  if (!next) return [];
  // In a dispute, the order's own step goes on beside the arbiter's.
  const beside = timeline.findLast(({ data }) => data.state)?.data.beside;
  const listed = [next.awaiting, beside].flatMap((name) => Object.keys(steps[name]?.may ?? {}));
  const moves = listed.length ? listed : (UNDER_RULES_1[state] ?? []);
  const isIdle = carrier || [next.awaiting, beside].includes("review");
  return moves.filter((move) => !(move === "seller deliver" && isIdle));
}

/** An offer takes effect when the other party sends the very same call. */
function agreement({ id, carrier, offer: { change, terms } }) {
  const args = {
    amend: { ship_by: carrier ? terms[0] : undefined, deliver_by: terms[1] },
    name_arbiter: { arbiter: terms[0] },
  }[change];
  return { label: "Agree", contract: "escrow", method: change, args: { order: id, ...args }, isExpected: true };
}

function fieldsOf(method, order, role) {
  const when = role === "carrier" ? { at: timeField("When, if not just now", false) } : {};
  switch (method) {
    case "ship":
    case "attempt":
      return when;
    case "deliver":
      return { ...when, ...(order.secret_hash && { secret: textField("The buyer's secret") }) };
    case "refund":
      return { amount: moneyField("Amount") };
    case "rule":
      return {
        refund: moneyField(`Refund to the buyer, of ${money(order.held)}`),
        fault: choiceField("Who was at fault", [
          ...labelled(["seller", "buyer", "carrier"].filter((each) => order[each])),
          ["none", "Nobody"],
        ]),
      };
    case "name_arbiter":
      return { arbiter: memberField("The new arbiter") };
    case "excuse":
      return { role: choiceField("Whose mark", labelled(failedRoles(order))) };
    case "amend":
      return {
        ...(order.carrier && { ship_by: timeField("Ship by, if it changes", false) }),
        deliver_by: timeField("Deliver by"),
      };
    default:
      return {};
  }
}

function evidenceFor(method) {
  const takesOne = ["ship", "attempt", "deliver", "dispute", "rule", "excuse"].includes(method);
  return takesOne && hasRemedies() ? { evidence: evidenceField() } : {};
}

/** What a member can begin, outside any order. */
export function beginnings({ roles }) {
  const order = () => ({
    seller: memberField("Seller"),
    price: moneyField("Price"),
    category: textField("Category"),
    arbiter: memberField("Arbiter"),
    carrier: memberField("Carrier, if any", false),
    accept_by: timeField("Accept by"),
    ship_by: timeField("With a carrier: ship by", false),
    deliver_by: timeField("Deliver by"),
  });
  const payment = () => ({ to: memberField("To"), amount: moneyField("Amount") });
  return [
    roles.includes("buyer") && { label: "Open an order", contract: "escrow", method: "open", fields: order },
    { label: "Pay a member", contract: "token", method: "transfer", fields: payment },
  ].filter(Boolean);
}
