// Finds out whom a call names, so that its statement can show names and warn of look-alikes.
//
// A lookup that fails leaves an address in full or a name without a warning, and the statement is still true.

import { get, path } from "../app/api.js";
import { isAddress } from "../js/bytes.js";

const MAX_LOOKUPS = 24;
const NAMING = ["to", "address", "admins", "amounts", "seller", "carrier", "arbiter"];

const isAdmission = ({ contract, method }) => contract === "members" && (method === "add" || method === "add_many");

/** The accounts that these calls name. */
export async function accountsIn(calls) {
  const spread = (given) => (given?.constructor === Object ? Object.keys(given) : given);
  const addresses = calls
    .filter((call) => !isAdmission(call))
    .flatMap(({ args }) => NAMING.flatMap((name) => spread(args[name])))
    .filter(isAddress);
  const asked = [...new Set(addresses)].slice(0, MAX_LOOKUPS);
  return (await Promise.all(asked.map((address) => get(path`accounts/${address}`).catch(() => null)))).filter(Boolean);
}

export const namesOf = (accounts) => Object.fromEntries(accounts.map(({ address, name }) => [address, name]));

/** `{name, looks_like}` for those whom this call would admit. */
export function newcomersIn(call) {
  const entries = isAdmission(call) ? [call.args.members ?? call.args].flat().slice(0, MAX_LOOKUPS) : [];
  const ask = async (name) => ({ name, ...(await get("lookalikes", { name }).catch(() => null)) });
  return Promise.all(entries.map((entry) => ask(entry?.name)));
}
