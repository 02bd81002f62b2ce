// What a call does, in plain words. A sentence is made from the call alone, and never from the button that led to it.
//
// A slot names an argument and how to show it. A part in [brackets] is left out if its argument is absent. Any
// argument that no slot has shown is listed after the sentence, so nothing is signed unseen.

import { element } from "../parts/dom.js";
import { count, duration, moment, money, shortId } from "../parts/format.js";
import { facts } from "../parts/layout.js";
import { nameText } from "../parts/links.js";
import { value } from "../parts/values.js";

const BOTH = " This takes effect once buyer and seller have both signed it.";
const REFERENCE = "[, with the reference {reference}]";
const ON_ORDERS = {
  accept: "You accept order {order id}, and give your word to meet its deadlines.",
  decline: "You turn down order {order id}. The buyer is refunded, and nobody is scored.",
  cancel: "You cancel order {order id}. If the seller has accepted and is late, this only shortens its grace period.",
  withdraw: "You give up order {order id}. The buyer is refunded, and you are marked as failed.",
  ship: "You attest that the seller handed you the goods of order {order id}[ on {at time}].",
  attempt: "You attest that you tried to deliver order {order id}[ on {at time}], and the buyer did not take it.",
  deliver: "You report that order {order id} was delivered[ on {at time}][, and reveal the secret {secret}].",
  confirm: "You confirm order {order id}. The seller is paid, and you can no longer dispute it.",
  refund: "You give {amount money} of order {order id} back to the buyer. The order goes on with the rest.",
  dispute: "You dispute order {order id}, and ask its arbiter for a ruling.",
  rule:
    "You rule on order {order id}: {refund money} goes back to the buyer and the rest to the seller, " +
    "and {fault party} was at fault.",
  recuse: "You step down as the arbiter of order {order id}.",
  name_arbiter:
    "You name {arbiter member} as the arbiter of order {order id}. This takes effect once buyer and seller, " +
    "or else the admins, have signed it.",
  excuse: "You withdraw the failed mark of {role party} on order {order id}. No money moves.",
  amend: `You agree that order {order id} is[ to ship by {ship_by time} and] to arrive by {deliver_by time}.${BOTH}`,
  call_off: `You agree to call off order {order id}. The buyer is refunded, and nobody is scored.${BOTH}`,
  open:
    "You order from {seller member} in the category {category}, and pay {price money} into escrow. The seller is " +
    "to accept by {accept_by time}[ and to ship by {ship_by time}], and the goods are to arrive by " +
    "{deliver_by time}[ through {carrier member}]. {arbiter member} rules on any dispute.",
};
const EVIDENCE = "[ You name the document whose SHA-256 is {evidence code}.]";
const SENTENCES = new Map([
  ...Object.entries(ON_ORDERS).map(([method, words]) => [`escrow.${method}`, words + EVIDENCE]),
  ...Object.entries({
    "token.transfer": `You pay {amount money} to {to member}${REFERENCE}. This cannot be undone.`,
    "token.mint": `Create {amount money} of new money for {to member}${REFERENCE}.`,
    "token.mint_many": `Create new money${REFERENCE}: {amounts shares}.`,
    "token.collect_fees": `Pay {amount money} of the market's fees to {to member}${REFERENCE}.`,
    "members.add": "Admit {name}, with the key {address code} and the roles {roles list}.",
    "members.add_many": "Admit all of these members.",
    "members.set_roles": "Give {address member} the roles {roles list}, in place of those that it has.",
    "members.suspend": "Bar {address member} from new business.",
    "members.reinstate": "End the suspension of {address member}.",
    "members.replace_key":
      "Hand the account and the money of {address member} to whoever holds the key {key code}. " +
      "If nobody holds it, that member is locked out, and for an admin that may be for good.",
    "members.grant":
      "Let {address member} act alone as a {power}, without any limit unless one follows." +
      "[ Its daily limit is {daily_limit count}, in members for a registrar and in cents for a treasurer.]",
    "members.revoke": "Take the power of a {power} from {address member}.",
    "members.set_admins": "Make {admins members} the only admins, of whom {threshold count} must agree.",
    "members.add_validator": "Give the node {name}, with the key {key code}, a vote[ of power {power count}].",
    "members.remove_validator": "Take away the vote of the node with the key {key code}.",
    "members.add_observer": "Let the node {name}, with the key {key code}, follow the whole chain.",
    "members.remove_observer": "Shut out the observer with the key {key code}.",
    "market.add_category": "Register the category {name}.",
    "market.approve": "Let the contract {name} mark members as having kept or failed their word.",
    "market.revoke": "Stop the contract {name} from marking members and from taking money.",
    "market.return_pots": "Pay these pots of the revoked contract {name} back to their payers.",
    "market.set_quota": "Give {address member} {times count} times the usual daily quotas.",
    "market.configure":
      "Change the terms of new orders.[ The fee becomes {fee_bps count} basis points.]" +
      "[ The currency is called {currency}.]",
    "market.approve_import":
      "Vouch for {orders count} past orders, of which {kept count} were kept, in the file whose SHA-256 is " +
      "{file_hash code}. This cannot be undone.",
    "clock.advance": "Move market time ahead by {seconds duration}. Every deadline on the way passes.",
    "clock.pin": "Stop market time for good.",
  }),
]);
/** A contract with such a name can be the manifest of an upgrade, and approving it then means far more. */
const MANIFEST = /^rules_/;
const ON_MANIFESTS = new Map([
  [
    "market.approve",
    "Approve {name}. If that is the manifest of an upgrade, the chain changes its rules, and every node that " +
      "lacks them stops. The command “keptword upgrade” checks the validators first, and this page does not.",
  ],
  ["market.revoke", "Revoke {name}. If that is the manifest of an upgrade still to come, the upgrade is called off."],
]);

const listed = (items) => (items.length ? items.map((item, index) => [index > 0 && ", ", item]) : "(none)");
const quoted = (text) => ["“", element("bdi", text), "”"];
const isText = (given) => typeof given === "string";
const isCount = (given) => Number.isSafeInteger(given) && given >= 0;
const areTexts = (given) => Array.isArray(given) && given.every(isText);

/** Names can be alike, so the start of the address stands beside each. */
export const who = (address, names) =>
  Object.hasOwn(names, address)
    ? [element("b", nameText(names[address])), " (", element("span.id", { title: address }, shortId(address)), ")"]
    : element("code", address);

/** For each kind of slot, which values it can show truthfully, and how. */
const KINDS = {
  text: [isText, quoted],
  code: [isText, (text) => element("code", text)],
  id: [isText, (id) => element("span.id", { title: id }, shortId(id))],
  party: [isText, (role) => element("b", role === "none" ? "nobody" : `the ${role}`)],
  member: [isText, who],
  money: [isCount, (cents) => element("b", money(cents))],
  time: [isCount, moment],
  count: [isCount, count],
  duration: [isCount, (seconds) => `${duration(seconds)} (${count(seconds)} seconds)`],
  list: [areTexts, (texts) => listed(texts.map(quoted))],
  members: [areTexts, (addresses, names) => listed(addresses.map((address) => who(address, names)))],
  shares: [
    (given) => typeof given === "object" && Object.values(given).every(isCount),
    (shares, names) => listed(Object.entries(shares).map(([to, cents]) => [`${money(cents)} for `, who(to, names)])),
  ],
};
const SLOT = /\{(\w+)(?: (\w+))?\}/g;

/** `names` gives the name of each address in the call. */
export function statement({ contract, method, args }, names) {
  const call = `${contract}.${method}`;
  const template = (MANIFEST.test(args.name) && ON_MANIFESTS.get(call)) || SENTENCES.get(call) || "";
  const slotsOf = (text) => [...text.matchAll(SLOT)];
  const chosen = template.replace(/\[(.*?)\]/g, (_, part) =>
    slotsOf(part).every(([, name]) => args[name] != null) ? part : "",
  );
  const fits = chosen && slotsOf(chosen).every(([, name, kind = "text"]) => args[name] != null && KINDS[kind][0](args[name]));
  const shown = fits ? slotsOf(chosen).map(([, name]) => name) : [];
  const rest = Object.entries(args).filter(([name]) => !shown.includes(name));
  return [
    element("p.statement", fits ? filled(chosen, args, names) : ["Call ", element("code", call), "."]),
    rest.length > 0 && facts(Object.fromEntries(rest.map(([name, given]) => [name, value(given, names, Infinity)]))),
  ];
}

function filled(template, args, names) {
  return template.split(/(\{.*?\})/).map((part, index) => {
    if (index % 2 === 0) return part;
    const [name, kind = "text"] = part.slice(1, -1).split(" ");
    return KINDS[kind][1](args[name], names);
  });
}

/** What a receipt's or a dry run's events do to money, marks and approvals: a line for each. */
export function effects(events, names) {
  const lines = events.flatMap(({ type, data }) => {
    const line = effect(type, data, (address) => nameText(names[address] ?? shortId(address)));
    return line ? [element("li", line)] : [];
  });
  return lines.length > 0 && element("ul.effects", lines);
}

function effect(type, data, name) {
  switch (type) {
    case "paid":
      return [name(data.to), ` gets ${money(data.amount)}${data.fee ? `, after a fee of ${money(data.fee)}` : ""}.`];
    case "feedback":
      return [name(data.account), ` is marked as ${data.kept ? "having kept its word" : "failed"}.`];
    case "mark corrected":
      return ["The mark of ", name(data.account), ` changes from ${data.from} to ${data.to}.`];
    case "offer":
      return "The offer waits for the other party.";
    case "approval":
      if (data.surplus) return "This approval is surplus, and does nothing.";
      return `${data.approvals} of ${data.needed} admins agree, so it ${data.approvals < data.needed ? "waits" : "takes effect"}.`;
    default:
      return null;
  }
}
