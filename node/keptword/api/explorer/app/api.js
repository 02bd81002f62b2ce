// Reads from the node that served this page.

import { credentials, useToken } from "./session.js";

const TIMEOUT_MS = 20_000;
const MAX_EMPTY_PAGES = 10;
const LONG_INTEGER = /[:,[]-?\d{16,}[,\]}]/;

/** Why something cannot be shown. `code` is the node's, or "unreachable" if it gave no answer. */
export class Problem extends Error {
  constructor({ code, detail, suggestions = [] }) {
    super(detail);
    this.code = code;
    this.suggestions = suggestions;
  }
}

/** A template tag that escapes each value as one path segment. */
export const path = (fixed, ...values) => String.raw(fixed, ...values.map(encodeURIComponent));

/** "?a=1&b=2", without the parameters that are empty. */
export function queryString(parameters = {}) {
  const given = Object.entries(parameters).filter(([, value]) => value != null && value !== "");
  return given.length ? `?${new URLSearchParams(given)}`.replaceAll("%2C", ",") : "";
}

/** `token` is one to try, in place of the tab's own. */
export const get = (route, parameters, signal, token) => ask(route + queryString(parameters), { signal, token });

export const post = (route, json) => ask(route, { json });

async function ask(target, { signal, token, json }) {
  const headers = credentials(token);
  const timeout = AbortSignal.timeout(TIMEOUT_MS);
  let response, answer;
  try {
    response = await fetch(`v1/${target}`, {
      headers,
      ...(json && { method: "POST", body: json, headers: { ...headers, "Content-Type": "application/json" } }),
      // A browser would carry our header along to another host.
      redirect: Object.keys(headers).length ? "error" : "follow",
      signal: signal ? AbortSignal.any([signal, timeout]) : timeout,
    });
    answer = parse(await response.text());
  } catch {
    // A proxy's error page ends up here too, as it is not JSON.
    throw new Problem({ code: "unreachable", detail: "The node did not answer." });
  }
  if (answer?.code === "bad_token" && !token && Object.keys(headers).length) useToken(null);
  if (!response.ok) throw new Problem({ code: "failed", detail: `HTTP ${response.status}`, ...answer });
  return answer;
}

/** A page of a list. The node scans a bounded amount at a time, so a filtered page can be empty before the end. */
export async function getPage(route, key, parameters, signal) {
  let page = await get(route, parameters, signal);
  for (let tries = 0; !page[key].length && page.next && tries < MAX_EMPTY_PAGES; tries++) {
    page = await get(route, { ...parameters, after: page.next }, signal);
  }
  return page;
}

/** Contracts may emit 64-bit integers, which a JavaScript number would round. */
function parse(text) {
  if (!LONG_INTEGER.test(text)) return JSON.parse(text);
  return JSON.parse(text, (key, value, context) => {
    const isRounded = typeof value === "number" && !Number.isSafeInteger(value);
    return isRounded && /^-?\d+$/.test(context?.source) ? BigInt(context.source) : value;
  });
}
