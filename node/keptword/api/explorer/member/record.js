// What the parts of a member's page share: whose record it is, and the filters that narrow it.

import { get, getPage, path } from "../app/api.js";
import { notice } from "../parts/notices.js";

export const FILTERS = ["role", "category", "band"];

export function recordOf(view, account, usualRole) {
  const route = path`reputation/${account.address}`;
  const filters = ({ role = usualRole, category, band } = view.query) => ({ role, category, band });
  return {
    view,
    account,
    filters,
    /** One of the reputation routes under the page's filters, which `parameters` may override. */
    read: (suffix, parameters, signal) => get(route + suffix, { ...filters(), ...parameters }, signal),
    readMarks: (parameters, signal) =>
      getPage(`${route}/history`, "history", { ...filters(), ...parameters }, signal),
  };
}

export const noOutcomes = () =>
  notice("No outcomes yet", "An order counts here once it has been kept or failed.");
