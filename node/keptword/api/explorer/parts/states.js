// An order's state and a mark, as tags. The node says what a state means.

import { ROLES } from "./controls.js";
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

/** The roles whose mark on this order stands as failed. */
export function failedRoles({ timeline = [] }) {
  const isFailed = new Map();
  for (const { event, data } of timeline) {
    if (event === "feedback") isFailed.set(data.role, !data.kept);
    if (event === "mark corrected") isFailed.set(data.role, data.to === "failed");
  }
  return ROLES.filter((role) => isFailed.get(role));
}
