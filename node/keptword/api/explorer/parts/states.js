// The escrow's states and marks in words.

import { tag } from "./layout.js";

export const STATES = {
  opened: ["busy", "The buyer has paid in, and the seller has not yet accepted."],
  accepted: ["busy", "The seller has given its word."],
  shipped: ["busy", "The carrier has the goods."],
  delivered: ["busy", "Delivery is reported, and the buyer may review it."],
  disputed: ["warn", "The buyer objects, and the arbiter must rule."],
  completed: ["good", "The buyer confirmed or let the review pass, and the seller was paid."],
  declined: ["", "The seller turned the order down. Nobody is scored."],
  cancelled: ["", "The buyer took the order back before it was accepted. Nobody is scored."],
  expired: ["", "The seller did not accept in time. Nobody is scored."],
  withdrawn: ["bad", "The seller gave up after accepting."],
  defaulted: ["bad", "The seller missed its deadline, and the grace period ran out."],
  lost: ["bad", "The goods were shipped, but never delivered."],
  ruled: ["warn", "The arbiter's ruling ended the order."],
  unruled: ["warn", "The arbiter did not rule in time, so the escrow's default ended the order."],
  called_off: ["", "Buyer and seller agreed to end the order."],
};

const REASONS = new Map([
  ["confirmed", "the buyer confirmed"],
  ["review passed", "no dispute in the review"],
  ["missed ship_by", "missed the deadline to ship"],
  ["missed deliver_by", "missed the deadline to deliver"],
]);

export const reasonInWords = (reason) => REASONS.get(reason) ?? reason;
export const stateTag = (state) => tag(state, STATES[state]?.[0]);
export const markTag = (kept) => (kept ? tag("kept", "good") : tag("failed", "bad"));
