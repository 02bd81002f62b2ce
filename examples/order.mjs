// Opens an order from Node.js 18 or later, with no dependencies.
//
//   node examples/order.mjs NODE_URL BUYER_KEY.pem SELLER ARBITER PRICE_IN_CENTS
import { createHash, createPrivateKey, createPublicKey, randomBytes, sign } from "node:crypto";
import { existsSync, readFileSync, realpathSync } from "node:fs";
import { fileURLToPath } from "node:url";

// Canonical MessagePack: the shortest form of each value, and map keys in the order of their UTF-8 bytes.
export function encode(value) {
  if (value === null) return Buffer.of(0xc0);
  if (typeof value === "boolean") return Buffer.of(value ? 0xc3 : 0xc2);
  if (typeof value === "number") return integer(value);
  if (typeof value === "string") {
    const text = Buffer.from(value);
    return Buffer.concat([text.length < 32 ? Buffer.of(0xa0 + text.length) : sized(0xd9, text.length), text]);
  }
  if (value instanceof Uint8Array) return Buffer.concat([sized(0xc4, value.length), value]);
  const isList = Array.isArray(value);
  const entries = isList ? value.map((item) => [item]) : Object.entries(value);
  if (!isList) entries.sort(([a], [b]) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
  const count = entries.length;
  const head = count < 16 ? Buffer.of((isList ? 0x90 : 0x80) + count) : marked(isList ? 0xdc : 0xde, 2, count);
  return Buffer.concat([head, ...entries.flat().map(encode)]);
}

function integer(value) {
  if (!Number.isSafeInteger(value)) throw new TypeError(`${value} is not a whole number; amounts are cents`);
  if (value >= -32 && value < 128) return Buffer.of(value & 0xff);
  if (value > 0) return sized(0xcc, value);
  const step = [1, 2, 4, 8].findIndex((bytes) => value >= -(2 ** (8 * bytes - 1)));
  return marked(0xd0 + step, 2 ** step, value);
}

// `number` in 1, 2, 4 or 8 bytes, whose four markers follow one another from `first`.
function sized(first, number) {
  const step = [1, 2, 4, 8].findIndex((bytes) => number < 2 ** (8 * bytes));
  return marked(first + step, 2 ** step, number);
}

function marked(marker, bytes, number) {
  const wide = Buffer.alloc(8);
  wide.writeBigInt64BE(BigInt(number));
  return Buffer.concat([Buffer.of(marker), wide.subarray(8 - bytes)]);
}

export function signTx(key, { chainId, contract, method, args, expiresAt, salt = randomBytes(16) }) {
  const sender = createPublicKey(key).export({ type: "spki", format: "der" }).subarray(-32);
  const body = encode([1, chainId, sender, salt, expiresAt, contract, method, args]);
  const message = Buffer.concat([Buffer.from("keptword/tx/1\n"), body]);
  return { id: createHash("sha256").update(message).digest("hex"), tx: encode([body, sign(null, message, key)]) };
}

async function ask(url, options) {
  const response = await fetch(url, options);
  const answer = await response.json();
  if (!response.ok) throw new Error(`${answer.code}: ${answer.detail}`);
  return answer;
}

async function main([node, keyFile, seller, arbiter, price]) {
  if (!price) throw new Error("usage: node order.mjs NODE_URL BUYER_KEY.pem SELLER ARBITER PRICE_IN_CENTS");
  const address = async (name) => (await ask(`${node}/v1/accounts/${encodeURIComponent(name)}`)).address;
  const status = await ask(`${node}/v1/status`);
  const day = 86400;
  const { id, tx } = signTx(createPrivateKey(readFileSync(keyFile)), {
    chainId: status.chain_id,
    expiresAt: Math.floor(Date.now() / 1000) + 600, // by the real clock; deadlines go by market time
    contract: "escrow",
    method: "open",
    args: {
      seller: await address(seller),
      arbiter: await address(arbiter),
      price: Number(price),
      category: "general",
      accept_by: status.market_time + day,
      deliver_by: status.market_time + 7 * day,
    },
  });
  const headers = { "Content-Type": "application/msgpack" };
  const receipt = await ask(`${node}/v1/txs?wait=true`, { method: "POST", headers, body: tx });
  if (receipt.status === "pending") throw new Error(`${id} is not final yet; send the same bytes again`);
  if (receipt.status !== "ok") throw new Error(`${receipt.error}: ${receipt.detail}`);
  console.log(id);
}

const script = process.argv[1] ?? "";
if (existsSync(script) && realpathSync(script) === fileURLToPath(import.meta.url)) {
  main(process.argv.slice(2)).catch((error) => {
    console.error(error.cause?.message ?? error.message);
    process.exitCode = 1;
  });
}
