// A member's open orders, each with its deadline and the steps that the member may take.

import { get, path } from "../app/api.js";
import { ROLES } from "../parts/controls.js";
import { countdown } from "../parts/deadline.js";
import { element } from "../parts/dom.js";
import { count, moment, money } from "../parts/format.js";
import { aside, card } from "../parts/layout.js";
import { link, memberLink, nameText, orderLink, ordersHref } from "../parts/links.js";
import { stateTag } from "../parts/states.js";
import { inWords } from "../parts/timeline.js";
import { action } from "./forms.js";
import { takeStep } from "./signing.js";
import { stepsOf } from "./steps.js";

const PAGE_SIZE = 250;
const MAX_ORDERS = 1000;
const MAX_REQUESTS = 30;
const MAX_SHOWN = 50;

/** A dispute stops no clock, so beside the ruling this member may have a deadline of its own. */
const awaited = ({ next }, { address }) => (next.meanwhile?.account === address ? next.meanwhile : next);

/** `isCut` says that older orders were left unread. */
export async function loadOpenOrders(account, signal) {
  const all = { orders: [], names: {}, isCut: true };
  let after;
  for (let requests = 0; all.isCut && requests < MAX_REQUESTS && all.orders.length < MAX_ORDERS; requests++) {
    const page = await get("orders", { party: account.address, state: "open", limit: PAGE_SIZE, after }, signal);
    all.orders.push(...page.orders.filter(({ next }) => next));
    Object.assign(all.names, page.names);
    all.isCut = Boolean((after = page.next));
  }
  all.orders.sort((a, b) => awaited(a, account).by - awaited(b, account).by);
  // Only its timeline tells an offer in words, and what goes on beside a dispute.
  const unusual = all.orders.filter(({ state, offer }) => offer || state === "disputed").slice(0, MAX_SHOWN);
  const addTimeline = async (order) => {
    const { timeline, names } = await get(path`orders/${order.id}`, {}, signal);
    Object.assign(order, { timeline });
    Object.assign(all.names, names);
  };
  await Promise.all(unusual.map(addTimeline));
  return all;
}

export function taskCards({ orders, names, isCut }, table, signer) {
  const { address, name } = signer.account;
  const tasks = orders.map((row) => ({ order: { ...row, names }, steps: stepsOf(row, signer.account, table) }));
  const isMine = ({ order, steps }) =>
    awaited(order, signer.account).account === address || steps.some((step) => step.isExpected);
  const all = link(ordersHref({ party: name, state: "open" }), "all your open orders");
  const list = (some) => [
    element("ul.entries", some.slice(0, MAX_SHOWN).map((task) => entry(task, signer))),
    some.length > MAX_SHOWN && aside(`These are the ${MAX_SHOWN} most urgent of ${count(some.length)}. See `, all, "."),
  ];
  const [mine, others] = [tasks.filter(isMine), tasks.filter((task) => !isMine(task))];
  return [
    isCut && element("p.warning", "You have too many orders to read here, so older ones are missing. See ", all, "."),
    card("Waiting for you", mine.length ? list(mine) : aside("No order is waiting for you.")),
    others.length > 0 && card("Waiting for others", list(others)),
  ];
}

function entry({ order, steps }, signer) {
  const { role, account, action: duty, by, otherwise } = awaited(order, signer.account);
  const party = (part) => memberLink(order[part], order.names, { role: part });
  const offer = order.offer && order.timeline?.findLast(({ event }) => event === "offer");
  const own = ROLES.find((part) => order[part] === signer.account.address);
  return element(
    "li.task",
    element(
      "div",
      element(
        "p.act",
        account === signer.account.address ? "You" : [party(role), `, the ${role},`],
        [` must ${duty.replace(/,$/, "")}. `, element("span.whole", "Time runs out ", countdown(by), ".")],
      ),
      element(
        "p",
        [stateTag(order), " Order ", orderLink(order.id), `: ${money(order.price)} in `, nameText(order.category)],
        [own !== "seller" && [", from ", party("seller")], own !== "buyer" && [", for ", party("buyer")], "."],
      ),
      aside(`If not by ${moment(by)}: ${otherwise}.`),
      offer && element("p.caution", inWords(order, offer)),
    ),
    stepButtons(order, steps, signer),
  );
}

export function stepButtons(order, steps, signer) {
  const buttons = (some, look) =>
    element(
      "div.actions",
      some.map((step) => action(step.label, () => takeStep({ ...step, names: order.names }, signer), look)),
    );
  const [expected, rest] = [steps.filter((step) => step.isExpected), steps.filter((step) => !step.isExpected)];
  return element(
    "div.steps",
    expected.length > 0 && buttons(expected, "primary"),
    rest.length > 0 && element("details", element("summary", "Other steps"), buttons(rest)),
  );
}
