// Signed transactions. An id is the hash of what was signed, so sending the same bytes twice has one effect.
/** @import { Bytes, Signer, Tx, Unsigned } from "./types.js" */
import { concat, fromHex, sha256, toHex, utf8, verify } from "./bytes.js";
import { decode, encode } from "./encoding.js";
import { KeptwordError } from "./errors.js";

export const LIFETIME_SECONDS = 3600;
const MAX_TX_BYTES = 96 * 1024;
const DOMAIN = utf8("keptword/tx/1\n");
const BODY = "[1, chain_id, sender: bin 32, salt: bin 16, expires_at, contract, method, args: map]";

/** Sign a call without any network. @param {Signer} key @param {Unsigned} call */
export async function signTx(key, call) {
  const { chainId, contract, method, args = {}, expiresAt = Math.floor(Date.now() / 1000) + LIFETIME_SECONDS } = call;
  const salt = call.salt ?? crypto.getRandomValues(new Uint8Array(16));
  const body = encode([1, chainId, fromHex(key.address), salt, expiresAt, contract, method, args]);
  // Reading it back also catches a signer that signs with another key than it names.
  return decodeTx(encode([body, await key.sign(concat([DOMAIN, body]))]));
}

/** Read a transaction, and check its form and its signature. @param {Uint8Array} bytes @returns {Promise<Tx>} */
export async function decodeTx(bytes) {
  if (bytes.length > MAX_TX_BYTES) {
    throw new KeptwordError("tx_too_large", `a transaction has at most ${MAX_TX_BYTES} bytes, not ${bytes.length}`);
  }
  const raw = new Uint8Array(bytes);
  const outer = decode(raw);
  if (!/^bin\d+,bin64$/.test(shapeOf(outer))) {
    throw new KeptwordError("malformed", "a transaction is [body: bin, signature: bin 64]");
  }
  const [body, signature] = /** @type {Bytes[]} */ (outer);
  const fields = decode(body);
  if (shapeOf(fields).startsWith("number") && fields[0] !== 1) {
    throw new KeptwordError("unsupported_version", `this release reads version 1, not ${fields[0]}`);
  }
  if (!/^number,string,bin32,bin16,(number|bigint),string,string,object$/.test(shapeOf(fields))) {
    throw new KeptwordError("malformed", `a transaction's body is ${BODY}`);
  }
  const [, chainId, sender, , expiresAt, contract, method, args] = fields;
  const message = concat([DOMAIN, body]);
  if (!(await verify(sender, message, signature))) {
    throw new KeptwordError(
      "bad_signature",
      "the signature is not the sender's, or the body was changed after signing",
    );
  }
  return { raw, id: toHex(await sha256(message)), chainId, sender: toHex(sender), expiresAt, contract, method, args };
}

/** The types of a list's items, in one line. @param {unknown} list */
function shapeOf(list) {
  /** @param {unknown} item */
  const typeOf = (item) =>
    item instanceof Uint8Array ? `bin${item.length}` : item === null || Array.isArray(item) ? "other" : typeof item;
  return Array.isArray(list) ? list.map(typeOf).join() : "";
}
