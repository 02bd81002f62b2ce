// Takes one step: asks for its arguments, says what the call does, and then signs and sends that very call.
//
// A dialog signs at most once. If the outcome is unknown, it offers to send the same bytes again.

import { path, post } from "../app/api.js";
import { chain } from "../app/live.js";
import { refreshPage } from "../app/router.js";
import { credentials } from "../app/session.js";
import { isAddress } from "../js/bytes.js";
import { decode, encode } from "../js/encoding.js";
import { LIFETIME_SECONDS, signTx } from "../js/tx.js";
import { element } from "../parts/dom.js";
import { sentence } from "../parts/format.js";
import { aside } from "../parts/layout.js";
import { link } from "../parts/links.js";
import { lookalikeWarning } from "../parts/lookalikes.js";
import { action, complaining, labelledInput, openDialog } from "./forms.js";
import { accountsIn, namesOf, newcomersIn } from "./members.js";
import { effects, statement, who } from "./wording.js";

/** `step` is as `stepsOf` gives it. It may have a `check()` that throws to refuse it, and the `names` of its parties. */
export function takeStep(step, signer) {
  const dialog = openDialog(step.label);
  const fields = Object.entries(step.fields?.() ?? {});
  async function review() {
    const args = { ...step.args };
    for (const [name, { read }] of fields) args[name] = await read();
    await step.check?.();
    // Read back from its encoding, it holds exactly what the signature will cover.
    const call = { contract: step.contract, method: step.method, args: decode(encode(args)) };
    const [rehearsal, accounts, newcomers] = await Promise.all([
      rehearse(call, signer),
      accountsIn([call]),
      newcomersIn(call),
    ]);
    const names = { ...step.names, ...namesOf(accounts) };
    const warnings = [...accounts, ...newcomers].map(({ name, looks_like }) => lookalikeWarning(name, looks_like));
    if (form.isConnected) dialog.fill(confirmation(dialog, call, signer, { names, warnings, rehearsal }));
  }
  const form = complaining(
    review,
    fields.map(([, { label, control }]) => labelledInput(label, control)),
    [action("Close", dialog.close), element("button.primary", "Review")],
  );
  dialog.fill(form);
  if (!fields.length) form.requestSubmit();
}

async function rehearse(call, { key }) {
  const exact = (name, given) => (typeof given === "bigint" ? JSON.rawJSON(String(given)) : given);
  const rehearsal = await post("dry-run", JSON.stringify({ sender: key.address, ...call }, exact));
  if (rehearsal.error) throw new Error(`the chain would refuse this: ${rehearsal.detail ?? rehearsal.error}`);
  return rehearsal;
}

function confirmation(dialog, call, { key, account }, { names, warnings, rehearsal }) {
  const { chain_id: chainId } = chain.status;
  const { approval, ...shown } = call.args;
  const isRider = isAddress(approval) && rehearsal.events.some(({ type }) => type === "approval");
  const outlook = effects(rehearsal.events, names);
  let tx;
  async function send() {
    // Block time never goes back, so a chain that is ahead of this clock counts the hour from its own.
    const expiresAt = Math.floor(Math.max(Date.now(), chain.status.time_ms) / 1000) + LIFETIME_SECONDS;
    const { Client } = await import("../js/client.js");
    tx ??= await signTx(key, { chainId, ...call, expiresAt });
    await deliver(dialog, new Client(new URL(".", location.href).href, { headers: credentials() }), tx, names);
  }
  return complaining(
    send,
    [
      statement(isRider ? { ...call, args: shown } : call, names),
      isRider && aside("Your approval counts only for this round: ", element("code", approval)),
      warnings,
      outlook && [element("h3", "As things stand"), outlook],
      aside("You sign as ", who(account.address, { [account.address]: account.name }), " on the chain ", element("bdi", chainId), "."),
    ],
    [action("Close", dialog.close), element("button.primary", "Sign and send")],
  );
}

async function deliver(dialog, client, tx, names) {
  const record = link(path`#/tx/${tx.id}`, "its transaction");
  record.addEventListener("click", dialog.close);
  const close = action("Close", dialog.close);
  const tell = (words, more) =>
    dialog.fill(complaining(dialog.close, [element("p.statement", { role: "status" }, words), more], close));
  try {
    const { events } = await client.send(tx);
    tell(["Done. This is final: see ", record, "."], effects(events, names));
  } catch (error) {
    if (error.receipt) tell(["Nothing has changed. ", sentence(error.detail), " See ", record, "."]);
    else if (!error.tx) throw error;
    else {
      const words = ["It is not known whether this took effect. Do not sign it anew before you have checked ", record];
      const doubt = element("p.warning", { role: "status" }, words, ". Sending it again is safe.");
      const again = element("button.primary", "Send it again");
      dialog.fill(complaining(() => deliver(dialog, client, tx, names), doubt, [close, again]));
    }
  }
  refreshPage();
}
