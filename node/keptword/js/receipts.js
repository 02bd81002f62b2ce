// Checks the proof of a receipt, with no network. docs/proofs.md defines its form.
/** @import { Bytes, Chain, ProofOptions, ProvedReceipt } from "./types.js" */
import { equal, fromBase64, sha256, toHex } from "./bytes.js";
import { unpack } from "./encoding.js";
import { checking, need } from "./errors.js";
import { facts, signedSummary } from "./light.js";
import { decodeTx } from "./tx.js";

/**
 * The call that has the id `txId`, and what it did.
 * @param {any} proof @param {Chain} chain @param {string} txId @param {ProofOptions} options
 * @returns {Promise<ProvedReceipt>}
 */
export const verifyReceipt = (proof, chain, txId, options = {}) =>
  checking(async () => {
    const { summary } = await signedSummary(proof, "receipt", chain, options);
    const leaf = fromBase64(proof.result);
    const path = proof.path.map(fromBase64);
    const included = await includes(summary.resultsRoot, proof.size, proof.index, await sha256([0], leaf), path);
    need(included, `the result is not one of block ${summary.height}`);
    const [id, error, gas, market_time, events] = asJson(unpack(leaf));
    const tx = await decodeTx(fromBase64(proof.tx));
    need(id === tx.id && id === txId.toLowerCase(), `it is not about transaction ${txId}`);
    const receipt = {
      id,
      key: tx.sender,
      contract: tx.contract,
      method: tx.method,
      args: asJson(tx.args),
      expires_at: tx.expiresAt,
      status: /** @type {"failed" | "ok"} */ (error ? "failed" : "ok"),
      height: summary.height,
      error,
      gas,
      market_time,
      events: events.map((/** @type {any[]} */ [contract, type, data]) => ({ contract, type, data })),
    };
    return { ...receipt, verified: true, proof: facts(chain, summary, Object.keys(receipt)) };
  });

/**
 * Whether the leaf with the hash `leaf` stands at `index` in an RFC 6962 tree of `size` leaves.
 * @param {Bytes} root @param {number} size @param {number} index @param {Bytes} leaf @param {Bytes[]} path
 */
export async function includes(root, size, index, leaf, path) {
  if (!Number.isInteger(index) || !Number.isInteger(size) || index < 0 || index >= size || size >= 2 ** 32)
    return false;
  if ([leaf, ...path].some((hash) => hash.length !== 32)) return false;
  let node = leaf;
  let used = 0;
  for (let at = index, last = size - 1; last; at >>>= 1, last >>>= 1) {
    if (at % 2 === 0 && at === last) continue;
    const sibling = path[used++];
    if (!sibling) return false;
    node = await (at % 2 ? sha256([1], sibling, node) : sha256([1], node, sibling));
  }
  return used === path.length && equal(node, root);
}

/** Bytes become hex, as in a node's answers. @param {unknown} value @returns {any} */
function asJson(value) {
  if (value instanceof Uint8Array) return toHex(value);
  if (Array.isArray(value)) return value.map(asJson);
  if (value === null || typeof value !== "object") return value;
  return Object.fromEntries(Object.entries(value).map(([name, item]) => [name, asJson(item)]));
}
