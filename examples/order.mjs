// Opens an order from Node.js 20 or later. Outside this repository, import from "keptword".
//
//   node examples/order.mjs NODE_URL BUYER_KEY.pem SELLER ARBITER PRICE_IN_CENTS
import { readFileSync } from "node:fs";
import { Client, Key } from "../node/keptword/js/keptword.js";

const DAY = 86_400;
const [node, keyFile, seller, arbiter, price] = process.argv.slice(2);

try {
  if (!price) throw new Error("usage: node order.mjs NODE_URL BUYER_KEY.pem SELLER ARBITER PRICE_IN_CENTS");
  const client = new Client(node, { token: process.env.KEPTWORD_TOKEN });
  const buyer = await Key.fromPem(readFileSync(keyFile, "utf8"), { passphrase: process.env.KEPTWORD_PASSPHRASE });
  const now = (await client.status()).market_time;
  const receipt = await client.call(buyer, "escrow", "open", {
    seller: await client.address(seller),
    arbiter: await client.address(arbiter),
    price: Number(price),
    category: "general",
    accept_by: now + DAY,
    deliver_by: now + 7 * DAY,
  });
  console.log(receipt.id);
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
