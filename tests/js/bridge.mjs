// Runs the function bodies that a Python test writes to it, one JSON line each, and answers each with a line.
import { createInterface } from "node:readline";
import * as anchors from "../../node/keptword/js/anchors.js";
import * as bytes from "../../node/keptword/js/bytes.js";
import * as encoding from "../../node/keptword/js/encoding.js";
import * as keptword from "../../node/keptword/js/keptword.js";
import * as light from "../../node/keptword/js/light.js";
import * as receipts from "../../node/keptword/js/receipts.js";

const AsyncFunction = (async () => {}).constructor;
const names = { ...anchors, ...bytes, ...encoding, ...light, ...receipts, ...keptword, kept: {} };

function read(_, value) {
  if (typeof value?.$bytes === "string") return bytes.fromHex(value.$bytes);
  return typeof value?.$bigint === "string" ? BigInt(value.$bigint) : value;
}

function write(_, value) {
  if (value instanceof Uint8Array) return { $bytes: bytes.toHex(value) };
  return typeof value === "bigint" ? { $bigint: `${value}` } : value;
}

for await (const line of createInterface({ input: process.stdin })) {
  const { body, given } = JSON.parse(line, read);
  const scope = { ...names, ...given };
  const answer = await new AsyncFunction(...Object.keys(scope), body)(...Object.values(scope)).then(
    (value) => ({ value: value ?? null }),
    (error) => ({ error: { ...error, name: error.name, stack: error.stack } }),
  );
  console.log(JSON.stringify(answer, write));
}
