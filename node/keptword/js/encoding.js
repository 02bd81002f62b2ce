// Canonical MessagePack. An integer is a number while that is exact, and a bigint beyond.
/** @import { Bytes } from "./types.js" */
import { compare, concat, equal, toHex, utf8 } from "./bytes.js";
import { KeptwordError } from "./errors.js";

const MAX_DEPTH = 16;
const MAX_ITEMS = 4096;
const MAX_CONTAINERS = 1024;
const TEXT = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

/** @param {string} problem */
const malformed = (problem) => new KeptwordError("malformed", problem);
const tooDeep = () => new KeptwordError("too_deep", `lists and maps may nest at most ${MAX_DEPTH} deep`);

/** The one accepted form of `value`. A field that is undefined is left out. @param {unknown} value */
export function encode(value) {
  /** @type {ArrayLike<number>[]} */
  const parts = [];
  let containers = 0;

  /** @param {any} item @param {number} depth */
  function write(item, depth) {
    if (item === null) parts.push([0xc0]);
    else if (typeof item === "boolean") parts.push([item ? 0xc3 : 0xc2]);
    else if (typeof item === "number" || typeof item === "bigint") parts.push(integer(item));
    else if (item instanceof Uint8Array) parts.push(sized(0xc4, item.length), item);
    else if (typeof item === "string") {
      if (/\p{Cs}/u.test(item)) throw malformed("a string is not valid Unicode");
      const text = utf8(item);
      parts.push(text.length < 32 ? [0xa0 + text.length] : sized(0xd9, text.length), text);
    } else {
      const isList = Array.isArray(item);
      const entries = isList ? Array.from(item, (each) => [each]) : sortedFields(item);
      if (depth === MAX_DEPTH) throw tooDeep();
      if (entries.length > MAX_ITEMS || ++containers > MAX_CONTAINERS) {
        throw malformed(`a value holds at most ${MAX_CONTAINERS} lists and maps, of ${MAX_ITEMS} entries each`);
      }
      const count = entries.length;
      parts.push(count < 16 ? [(isList ? 0x90 : 0x80) + count] : marked(isList ? 0xdc : 0xde, 2, count));
      for (const each of entries.flat()) write(each, depth + 1);
    }
  }

  write(value, 0);
  return concat(parts);
}

/** By their UTF-8 bytes, which is not how JavaScript orders strings. @param {object} map */
function sortedFields(map) {
  const kind = Object.prototype.toString.call(map).slice(8, -1);
  if (kind !== "Object") throw malformed(`a value of the type ${kind} cannot be encoded`);
  const fields = Object.entries(map).filter(([, value]) => value !== undefined);
  return fields.sort(([a], [b]) => compare(toHex(utf8(a)), toHex(utf8(b))));
}

/** @param {number | bigint} value */
function integer(value) {
  if (typeof value === "number" && !Number.isSafeInteger(value)) {
    throw malformed(`${value} is not an exact integer; amounts are whole cents, and larger integers are bigints`);
  }
  if (value < -(2n ** 63n) || value >= 2n ** 64n) throw malformed("an integer does not fit in 64 bits");
  if (value >= -32 && value < 128) return [Number(value) & 0xff];
  if (value > 0) return sized(0xcc, value);
  const step = [1, 2, 4, 8].findIndex((size) => value >= -(2 ** (8 * size - 1)));
  return marked(0xd0 + step, 2 ** step, value);
}

/** The markers for 1, 2, 4 and 8 bytes follow one another. @param {number} first @param {number | bigint} value */
function sized(first, value) {
  const step = [1, 2, 4, 8].findIndex((size) => value < 2 ** (8 * size));
  return marked(first + step, 2 ** step, value);
}

/** @param {number} marker @param {number} size @param {number | bigint} value */
const marked = (marker, size, value) => [
  marker,
  ...Array.from({ length: size }, (_, at) => Number((BigInt(value) >> BigInt(8 * (size - 1 - at))) & 0xffn)),
];

/** Decode a stranger's bytes. @param {Bytes} bytes */
export function decode(bytes) {
  const value = unpack(bytes);
  if (equal(encode(value), bytes)) return value;
  throw new KeptwordError("non_canonical", "a value is not in its shortest form, or keys or bytes are out of place");
}

/** Decode a leaf that validators have signed, whose maps may be in any order. @param {Bytes} bytes @returns {any} */
export function unpack(bytes) {
  let at = 0;

  /** @param {number} size */
  function take(size) {
    if (size > bytes.length - at) throw malformed("the MessagePack breaks off");
    at += size;
    return bytes.subarray(at - size, at);
  }

  /** @param {number} step */
  const wide = (step) => take(2 ** step).reduce((sum, byte) => (sum << 8n) | BigInt(byte), 0n);
  /** @param {bigint} value */
  const narrow = (value) => (Number.isSafeInteger(Number(value)) ? Number(value) : value);

  /** @param {number} depth @returns {unknown} */
  function read(depth) {
    // An event's data has the full depth, inside the few lists of a result.
    if (depth > 2 * MAX_DEPTH) throw tooDeep();
    const [marker] = take(1);
    /** @param {number} first @param {number} last */
    const within = (first, last) => first <= marker && marker <= last;
    if (marker < 0x80 || marker >= 0xe0) return (marker << 24) >> 24;
    if (marker === 0xc0) return null;
    if (within(0xc2, 0xc3)) return marker === 0xc3;
    if (within(0xc4, 0xc6)) return take(Number(wide(marker - 0xc4)));
    if (within(0xcc, 0xcf)) return narrow(wide(marker - 0xcc));
    if (within(0xd0, 0xd3)) return narrow(BigInt.asIntN(8 << (marker - 0xd0), wide(marker - 0xd0)));
    if (within(0xa0, 0xbf) || within(0xd9, 0xdb)) {
      const text = take(marker < 0xc0 ? marker - 0xa0 : Number(wide(marker - 0xd9)));
      try {
        return TEXT.decode(text);
      } catch {
        throw malformed("a string is not valid UTF-8");
      }
    }
    if (marker === 0xc1) throw malformed("a byte starts no known type");
    if (within(0xc7, 0xd8)) throw new KeptwordError("non_canonical", "floats and extension types are not allowed");
    const isList = within(0x90, 0x9f) || within(0xdc, 0xdd);
    const count = marker < 0xa0 ? marker & 15 : Number(wide(1 + (marker & 1)));
    const entries = [];
    while (entries.length < count) entries.push(isList ? read(depth + 1) : [read(depth + 1), read(depth + 1)]);
    return isList ? entries : Object.fromEntries(/** @type {[string, unknown][]} */ (entries));
  }

  return read(0);
}
