// Signing keys, held by WebCrypto. A key's secret cannot be read back unless it was made `extractable`.
/** @import { Bytes } from "./types.js" */
import { concat, explainSupport, fromBase64, fromHex, subtle, toBase64, toHex, utf8 } from "./bytes.js";
import { KeptwordError } from "./errors.js";

const BEFORE_THE_SEED = fromHex("302e020100300506032b657004220420");
const PEM = /-----BEGIN (ENCRYPTED |)PRIVATE KEY-----([^-]*)-----END \1PRIVATE KEY-----/;
/** The object identifiers of PBES2, PBKDF2, HMAC-SHA-256 and AES-256-CBC, which `keptword keys` and OpenSSL write. */
const ENCRYPTION = "2a864886f70d01050d 2a864886f70d01050c 2a864886f70d0209 60864801650304012a";
const MAX_ITERATIONS = 10_000_000;

export class Key {
  /** Use one of the static methods. @param {CryptoKeyPair} pair @param {string} address */
  constructor(pair, address) {
    /** IndexedDB can store this, without the secret ever becoming readable. */
    this.pair = pair;
    this.address = address;
  }

  /** @param {CryptoKeyPair} pair */
  static async fromPair(pair) {
    if (pair.privateKey?.algorithm.name !== "Ed25519")
      throw new KeptwordError("bad_key", "this is no Ed25519 key pair");
    return new Key(pair, toHex(new Uint8Array(await subtle().exportKey("raw", pair.publicKey))));
  }

  static async generate({ extractable = false } = {}) {
    const pair = await subtle().generateKey("Ed25519", extractable, ["sign", "verify"]).catch(explainSupport);
    return Key.fromPair(/** @type {CryptoKeyPair} */ (pair));
  }

  /** @param {Uint8Array} seed */
  static async fromSeed(seed, { extractable = false } = {}) {
    if (seed.length !== 32) throw new KeptwordError("bad_key", `an Ed25519 seed has 32 bytes, not ${seed.length}`);
    return fromPkcs8(concat([BEFORE_THE_SEED, seed]), extractable);
  }

  /** Read the text of a key file. @param {string} text */
  static async fromPem(text, { passphrase = "", extractable = false } = {}) {
    const [, isEncrypted, body] = PEM.exec(text) ?? [];
    if (!body) throw new KeptwordError("bad_key", "a key file holds a whole block from -----BEGIN PRIVATE KEY----- on");
    if (isEncrypted && !passphrase) throw new KeptwordError("passphrase_needed", "the key is encrypted");
    try {
      return await fromPkcs8(
        isEncrypted ? await decrypted(fromBase64(body), passphrase) : fromBase64(body),
        extractable,
      );
    } catch (error) {
      if (error instanceof KeptwordError) throw error;
      if (isEncrypted) throw new KeptwordError("bad_passphrase", "the passphrase does not open an Ed25519 key");
      throw new KeptwordError("bad_key", "the key is damaged, or is not an Ed25519 key");
    }
  }

  /** The text of a key file, without a passphrase. */
  async toPem() {
    if (!this.pair.privateKey.extractable) throw new KeptwordError("bad_key", "this key was not made extractable");
    const body = toBase64(new Uint8Array(await subtle().exportKey("pkcs8", this.pair.privateKey)));
    return `-----BEGIN PRIVATE KEY-----\n${body}\n-----END PRIVATE KEY-----\n`;
  }

  /** @param {Bytes} message */
  async sign(message) {
    return new Uint8Array(await subtle().sign("Ed25519", this.pair.privateKey, message));
  }
}

/** @param {Bytes} der @param {boolean} extractable */
async function fromPkcs8(der, extractable) {
  /** @param {boolean} readable */
  const load = (readable) => subtle().importKey("pkcs8", der, "Ed25519", readable, ["sign"]).catch(explainSupport);
  // WebCrypto gives the public half of an imported key only by exporting all of it.
  const { kty, crv, x } = await subtle().exportKey("jwk", await load(true));
  const publicKey = await subtle().importKey("jwk", { kty, crv, x }, "Ed25519", true, ["verify"]);
  return Key.fromPair({ publicKey, privateKey: await load(extractable) });
}

/** @param {Bytes} der @param {string} passphrase */
async function decrypted(der, passphrase) {
  const values = primitivesOf(der);
  const [scheme, derivation, salt, rounds, hash, cipher, iv, sealed] = values;
  const isKnown = values.length === 8 && [scheme, derivation, hash, cipher].map(toHex).join(" ") === ENCRYPTION;
  const iterations = isKnown ? Number.parseInt(toHex(rounds), 16) : Infinity;
  if (iterations > MAX_ITERATIONS) {
    throw new KeptwordError("bad_key", "the key is not encrypted with PBKDF2-SHA-256 and AES-256-CBC");
  }
  const secret = await subtle().importKey("raw", utf8(passphrase), "PBKDF2", false, ["deriveKey"]);
  const derive = { name: "PBKDF2", hash: "SHA-256", salt, iterations };
  const key = await subtle().deriveKey(derive, secret, { name: "AES-CBC", length: 256 }, false, ["decrypt"]);
  return new Uint8Array(await subtle().decrypt({ name: "AES-CBC", iv }, key, sealed));
}

/** The contents of DER's values in order, without the sequences around them and without nulls. @param {Bytes} der */
function primitivesOf(der) {
  const values = [];
  for (let at = 0; at + 2 <= der.length; ) {
    const [tag, length] = der.subarray(at);
    const start = at + 2 + (length < 128 ? 0 : length - 128);
    const size = length < 128 ? length : Number.parseInt(toHex(der.subarray(at + 2, start)), 16);
    at = tag === 0x30 ? start : start + size;
    if (at > start) values.push(der.subarray(start, at));
  }
  return values;
}
