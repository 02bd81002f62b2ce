// Bytes, their spellings, and the two primitives that proofs rest on. Text that is not well formed throws.
/** @import { Bytes } from "./types.js" */
import { KeptwordError } from "./errors.js";

/** @param {string} text */
export const utf8 = (text) => new TextEncoder().encode(text);

/** @param {Uint8Array} bytes */
export const toHex = (bytes) => Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");

/** @param {string} text */
export function fromHex(text) {
  if (text.length % 2 || /[^0-9a-f]/i.test(text)) throw new TypeError("this is not hexadecimal");
  return Uint8Array.from(text.match(/../g) ?? [], (pair) => Number.parseInt(pair, 16));
}

/** @param {Uint8Array} bytes */
export const toBase64 = (bytes) => btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));

/** @param {string} text */
export const fromBase64 = (text) => Uint8Array.from(atob(text.trim()), (letter) => letter.charCodeAt(0));

/** @param {ArrayLike<number>[]} parts */
export function concat(parts) {
  const whole = new Uint8Array(parts.reduce((size, part) => size + part.length, 0));
  let at = 0;
  for (const part of parts) {
    whole.set(part, at);
    at += part.length;
  }
  return whole;
}

/** @param {Uint8Array} a @param {Uint8Array} b */
export const equal = (a, b) => a.length === b.length && a.every((byte, at) => byte === b[at]);

/** @param {string} a @param {string} b */
export const compare = (a, b) => Number(a > b) - Number(a < b);

/** Addresses, ids and hashes are lower case on the chain, and no name looks like one. @param {string} text */
export const spelled = (text) => (isAddress(text.toLowerCase()) ? text.toLowerCase() : text);

/** @param {unknown} text */
export const isAddress = (text) => typeof text === "string" && /^[0-9a-f]{64}$/.test(text);

const noWebCrypto = () =>
  new KeptwordError("no_webcrypto", "this takes WebCrypto with Ed25519: use a current browser, on an https page");

export function subtle() {
  if (!globalThis.crypto?.subtle) throw noWebCrypto();
  return crypto.subtle;
}

/** @param {Error} error @returns {never} */
export function explainSupport(error) {
  throw error.name === "NotSupportedError" ? noWebCrypto() : error;
}

/** @param {ArrayLike<number>[]} parts */
export const sha256 = async (...parts) => new Uint8Array(await subtle().digest("SHA-256", concat(parts)));

const PRIME = 2n ** 255n - 19n;
const ORDER = 2n ** 252n + 0x14def9dea2f79cd65812631a5cf5d3edn;
const Y_OF_ORDER_8 = 0x5fc536d880238b13933c6d305acdfd5f098eff289f4c345b027b2c28f95e826n;
const SMALL_ORDER_YS = [0n, 1n, PRIME - 1n, Y_OF_ORDER_8, PRIME - Y_OF_ORDER_8];

/** @param {Uint8Array} bytes */
const littleEndian = (bytes) => bytes.reduceRight((number, byte) => (number << 8n) | BigInt(byte), 0n);

/**
 * Ed25519 as the chain's libsodium judges it. WebCrypto alone may accept a point of small order, with which anybody
 * can sign, and a point or a scalar that is not reduced.
 * @param {Bytes} key @param {Bytes} message @param {Bytes} signature
 */
export async function verify(key, message, signature) {
  if (key.length !== 32 || signature.length !== 64 || littleEndian(signature.subarray(32)) >= ORDER) return false;
  for (const point of [key, signature.subarray(0, 32)]) {
    const y = littleEndian(point) % 2n ** 255n;
    if (y >= PRIME || SMALL_ORDER_YS.includes(y)) return false;
  }
  return subtle()
    .importKey("raw", key, "Ed25519", false, ["verify"])
    .then((imported) => subtle().verify("Ed25519", imported, signature, message))
    .catch((error) => (error.name === "DataError" ? false : explainSupport(error)));
}
