// The key with which this browser signs. WebCrypto holds its secret, which no script can read back.

import { get, path } from "../app/api.js";
import { Key } from "../js/keys.js";

const DATABASE = "keptword";
const STORE = "keys";
const SLOT = "member";

/** Browsers offer WebCrypto only over HTTPS and on loopback. */
export const canSign = Boolean(globalThis.crypto?.subtle);

/** `{key, origin, isStored}`, or null. The origin is "made" or "file". */
let held = null;

/** A key that was not stored lasts until the page is loaded again. */
export async function heldKey() {
  if (!canSign || (held && !held.isStored)) return held;
  // Read each time, so that forgetting a key in one tab holds for all.
  const stored = await inStore("readonly", (store) => store.get(SLOT)).catch(() => null);
  held = stored ? { key: await Key.fromPair(stored.pair), origin: stored.origin, isStored: true } : null;
  return held;
}

/** The held key and its member. `account` is null for a key that is no member's, or that has been replaced. */
export async function signer(signal) {
  const own = await heldKey();
  if (!own) return null;
  const found = await get(path`accounts/${own.key.address}`, {}, signal).catch((problem) =>
    problem.code === "unknown_account" ? null : Promise.reject(problem),
  );
  const isCurrent = found?.key === own.key.address;
  return { ...own, account: isCurrent ? found : null, replacedFor: isCurrent ? null : found?.name };
}

export async function loadKey(text, passphrase, isStored) {
  await hold(await Key.fromPem(text, { passphrase }), "file", isStored);
}

export async function makeKey() {
  await hold(await Key.generate(), "made", true);
  // There is no other copy, so the browser is asked not to evict this one.
  navigator.storage?.persist?.().catch(() => {});
}

export async function forgetKey() {
  if (held?.isStored) await inStore("readwrite", (store) => store.delete(SLOT));
  held = null;
}

async function hold(key, origin, isStored) {
  // `add` never overwrites, and another tab may have made a key that exists nowhere else.
  const keep = (store) => store.add({ pair: key.pair, origin }, SLOT);
  if (isStored) await inStore("readwrite", keep).catch(explainStorage);
  held = { key, origin, isStored };
}

function explainStorage(error) {
  throw new Error(
    error?.name === "ConstraintError"
      ? "another tab has stored a key meanwhile. Load this page again to use it"
      : "this browser blocks site data, so it cannot keep a key. A key file still works for one visit",
  );
}

function inStore(mode, action) {
  return new Promise((resolve, reject) => {
    const opening = indexedDB.open(DATABASE, 1);
    opening.onupgradeneeded = () => opening.result.createObjectStore(STORE);
    opening.onerror = () => reject(opening.error);
    opening.onsuccess = () => {
      const transaction = opening.result.transaction(STORE, mode, { durability: "strict" });
      const request = action(transaction.objectStore(STORE));
      transaction.oncomplete = () => resolve(request.result);
      transaction.onabort = () => reject(transaction.error);
      opening.result.close();
    };
  });
}
