// An order's state and a mark, as tags. The node says what a state means.

import { tag } from "./layout.js";

const REASONS = new Map([
  ["confirmed", "the buyer confirmed"],
  ["review passed", "no dispute in the review"],
  ["missed ship_by", "missed the deadline to ship"],
  ["missed deliver_by", "missed the deadline to deliver"],
]);

export const reasonInWords = (reason) => REASONS.get(reason) ?? reason;
export const stateTag = ({ state, tone }) => tag(state, tone);
export const markTag = (kept) => (kept ? tag("kept", "good") : tag("failed", "bad"));
