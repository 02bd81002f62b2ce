// The privileged calls that wait for more admins.

import { get } from "../app/api.js";
import { sha256, toHex } from "../js/bytes.js";
import { encode } from "../js/encoding.js";
import { countdown } from "../parts/deadline.js";
import { element } from "../parts/dom.js";
import { shortId } from "../parts/format.js";
import { aside, card } from "../parts/layout.js";
import { memberLink } from "../parts/links.js";
import { action } from "./forms.js";
import { takeStep } from "./signing.js";
import { statement } from "./wording.js";

const BUILT_INS = ["clock", "escrow", "market", "members", "token"];

export function approvalsCard({ approvals, names }, signer) {
  const rounds = approvals.toSorted((a, b) => a.expires_at - b.expires_at);
  const entries = rounds.map((round) => entry(round, names, signer));
  return card("Approvals", entries.length ? element("ul.entries", entries) : aside("No call waits for more admins."));
}

function entry(round, names, signer) {
  const { id, contract, method, admins, needed, expires_at } = round;
  const { approval, ...own } = round.args;
  const isBuiltIn = BUILT_INS.includes(contract);
  const rider = isBuiltIn && "round" in round ? { approval: id } : {};
  const step = { label: "Approve", contract, method, args: { ...round.args, ...rider }, check: () => check(round) };
  return element(
    "li.task",
    element(
      "div",
      statement({ contract, method, args: isBuiltIn ? own : round.args }, names),
      aside(
        `${admins.length} of ${needed} have approved: `,
        admins.map((admin, index) => [index > 0 && ", ", memberLink(admin, names)]),
        [". Round ", element("span.id", { title: id }, shortId(id)), " lapses ", countdown(expires_at, "block"), "."],
      ),
    ),
    admins.includes(signer.account.address)
      ? aside("You have approved it.")
      : element("div.actions", action("Approve", () => takeStep(step, signer), "primary")),
  );
}

/** An id covers its call, so no other call can be slipped in under an id that the admins have passed around. */
async function check({ id, contract, method, args }) {
  if (toHex(await sha256(encode([contract, method, args]))) !== id) {
    throw new Error("the round's id is not that of the call that the node shows, so it cannot be approved here");
  }
  if (contract === "members" && /^(add|remove)_validator$/.test(method)) await checkQuorum(method, args);
}

/** A chain without a quorum could make no block to undo the change. */
async function checkQuorum(method, { key, power = 1 }) {
  const { validators, observers_online = [] } = await get("validators");
  const after = validators.filter((each) => each.key !== key);
  if (method === "add_validator") after.push({ power, online: observers_online.includes(key) });
  const total = (some) => some.reduce((sum, each) => sum + each.power, 0);
  if (after.length && 3 * total(after.filter(({ online }) => online)) <= 2 * total(after)) {
    throw new Error("this would stop the chain, as too few of its validators would be online. Start them first");
  }
}
