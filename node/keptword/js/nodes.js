// Asks whichever node answers. Every request is safe to repeat, so a failed one goes to the next node.
/** @import { RetryState, NodeOptions, Query } from "./types.js" */
import { concat, spelled } from "./bytes.js";
import { KeptwordError, NotFound, Rejected, Unavailable } from "./errors.js";

const PAUSES_MS = [50, 100, 250, 500, 1000];
const ROUNDS_WHILE_UNREACHED = 3;
const MAX_ANSWER_BYTES = 64 * 1024 * 1024;
/** Each operator has its own tokens and limits, so another node may accept what this one never will. */
const DENIALS = ["token_needed", "bad_token", "scope_needed", "body_too_large", "proxy_denied"];
/** @type {Record<number, string>} */
const PROXY_CODES = { 401: "proxy_denied", 403: "proxy_denied", 413: "body_too_large", 429: "rate_limited" };
/** Only Node.js tells why a request failed. In a browser, any failed request may have arrived. */
const NEVER_SENT = /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|UND_ERR_CONNECT_TIMEOUT)$|CERT/;

/** One attempt failed in a way that another node, or a later moment, may cure. */
class Miss {
  /** @param {string} detail @param {{code?: string, reached?: boolean, received?: boolean, denial?: Rejected}} how */
  constructor(detail, { code = "unavailable", reached = false, received = false, denial }) {
    this.detail = detail;
    this.code = code;
    this.reached = reached;
    this.received = received;
    this.denial = denial;
  }
}

/** @param {number} ms */
export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** `text` as one segment of a URL's path, whatever it holds. @param {string} text */
export function segment(text) {
  if (/^\.{0,2}$|\p{Cs}/u.test(text)) throw new NotFound("bad_name", `"${text}" is no name, address or id`);
  return encodeURIComponent(spelled(text));
}

export class Nodes {
  /** @type {string | undefined} */
  chainId;
  /** The highest block that any answer came from. No later answer may come from a lower one. */
  height = 0;
  /** @type {Map<string, number>} */
  #barredUntil = new Map();
  #options;

  /** @param {string | string[]} urls @param {NodeOptions} options */
  constructor(urls, options) {
    this.urls = [...new Set([urls].flat().map((url) => `${url}`.replace(/\/+$/, "")))];
    if (!this.urls.length || !this.urls.every((url) => /^https?:\/\/[^/?#@\s]+(\/[^?#\s]*)?$/i.test(url))) {
      throw new KeptwordError("bad_node", "give each node's http or https URL, without a login or a query");
    }
    this.timeoutMs = 1000 * (options.timeoutSeconds ?? 30);
    if (!(this.timeoutMs > 0 && this.timeoutMs <= 86_400_000)) {
      throw new KeptwordError("bad_timeout", "the time limit must be above 0 seconds, and at most a day");
    }
    this.current = this.urls[0];
    this.#options = options;
  }

  /** Prefer the node after this one from now on. */
  passOver(node = this.current) {
    this.current = this.urls[(this.urls.indexOf(node) + 1) % this.urls.length];
  }

  /** @returns {RetryState} */
  newRetries() {
    return { deadline: performance.now() + this.timeoutMs, maybeReceived: false };
  }

  /** The JSON answer of the first node that gives one. @param {string} path @param {Query} query @returns {Promise<any>} */
  async request(path, query = {}, retries = this.newRetries()) {
    /** @type {Map<string, Miss>} */
    const misses = new Map();
    let reached = retries.maybeReceived;
    for (let attempts = 1; ; attempts++) {
      const node = this.current;
      try {
        return await this.#attempt(node, path, query, retries);
      } catch (miss) {
        retries.signal?.throwIfAborted();
        if (!(miss instanceof Miss)) throw miss;
        misses.set(node, miss);
        reached ||= miss.reached;
        retries.maybeReceived ||= miss.received;
        this.passOver(node);
      }
      const all = [...misses.values()];
      const rounds = attempts / this.urls.length;
      let pauseMs = 0;
      if (Number.isInteger(rounds)) {
        const denial = all.find((miss) => miss.denial)?.denial;
        if (denial && !all.some((miss) => miss.reached)) {
          // To a sender a refusal means that nothing has happened, and it may sign anew.
          throw retries.maybeReceived ? new Unavailable(denial.code, denial.detail) : denial;
        }
        pauseMs = Math.max(PAUSES_MS[rounds - 1] ?? 1000, Math.min(...this.urls.map((url) => this.#barredForMs(url))));
      }
      if (performance.now() + pauseMs >= retries.deadline || (!reached && rounds === ROUNDS_WHILE_UNREACHED)) {
        const code = all.find((miss) => miss.code !== "unavailable")?.code ?? "unavailable";
        const causes = [...misses].map(([url, miss]) => `${url}: ${miss.detail}`).join("; ");
        throw new Unavailable(code, `no node could answer (${causes})`);
      }
      await sleep(pauseMs);
    }
  }

  /** @param {string} node */
  #barredForMs(node) {
    return (this.#barredUntil.get(node) ?? 0) - performance.now();
  }

  /** @param {string} node @param {string} path @param {Query} query @param {RetryState} retries */
  async #attempt(node, path, query, retries) {
    if (this.#barredForMs(node) > 0) throw new Miss("it limits the rate", { code: "rate_limited", reached: true });
    if (path.includes("%2F")) {
      // A proxy may decode the slash in a name. The first release refuses this parameter, and is asked the plain way.
      try {
        return await this.#ask(node, path.replaceAll("%", "%25"), { ...query, escaped: "twice" }, retries);
      } catch (error) {
        if (!(error instanceof Rejected && /^(unknown|bad)_parameter$/.test(error.code))) throw error;
      }
    }
    return this.#ask(node, path, query, retries);
  }

  /** @param {string} node @param {string} path @param {Query} query @param {RetryState} retries */
  async #ask(node, path, query, { deadline, body, signal, init }) {
    // A hung node may use up at most its share of the time limit.
    const limitMs = Math.max(
      Math.min(deadline - performance.now(), this.timeoutMs / Math.min(this.urls.length, 4)),
      100,
    );
    const given = Object.entries({
      // The genesis never changes, and a URL that stays the same can be cached.
      min_height: (path.startsWith("/v1/") && path !== "/v1/genesis" && this.height) || null,
      timeout: query.wait ? Math.min(limitMs * 0.0008, 60).toFixed(2) : null,
      ...query,
    }).filter(([, value]) => value != null);
    const search = `${new URLSearchParams(given.map(([name, value]) => [name, `${value}`]))}`;
    const { token, credentials } = this.#options;
    const headers = new Headers(this.#options.headers);
    if (token) headers.set(...tokenHeader(headers, token));
    if (body) headers.set("Content-Type", "application/msgpack");
    const stop = new AbortController();
    const abort = () => stop.abort();
    const timer = setTimeout(abort, limitMs);
    signal?.throwIfAborted();
    signal?.addEventListener("abort", abort);
    let response, text;
    try {
      const sending = { method: body ? "POST" : "GET", body, headers, credentials, signal: stop.signal, ...init };
      response = await fetch(node + path + (search && `?${search}`), { ...sending, redirect: "manual" });
      text = await textOf(response);
    } catch (/** @type {any} */ error) {
      const isLate = stop.signal.aborted;
      const received = isLate || (!!body && !NEVER_SENT.test(error.cause?.code));
      throw new Miss(isLate ? "no answer in time" : (error.cause?.code ?? error.message), {
        reached: received,
        received,
      });
    } finally {
      clearTimeout(timer);
      signal?.removeEventListener("abort", abort);
      abort();
    }
    return this.#understand(node, response, parseJson(text));
  }

  /** @param {string} node @param {Response} response @param {any} document */
  #understand(node, { status, headers, ok }, document) {
    const chainId = headers.get("Keptword-Chain");
    if (chainId && this.chainId && chainId !== this.chainId) {
      throw new Miss(`it serves the chain ${chainId}, not ${this.chainId}`, { code: "wrong_chain" });
    }
    if (ok && chainId && document?.constructor === Object) {
      this.chainId = chainId;
      const height = headers.get("Keptword-Height") ?? "";
      if (/^\d{1,15}$/.test(height)) this.height = Math.max(this.height, Number(height));
      return document;
    }
    const isProblem = status >= 400 && typeof document?.code === "string";
    const code = isProblem ? document.code : PROXY_CODES[status];
    const detail = isProblem ? `${document.detail}` : `its answer (HTTP ${status}) is not a Keptword node's`;
    if (DENIALS.includes(code)) throw new Miss(detail, { code, denial: new Rejected(code, detail, document) });
    if (code === "rate_limited") {
      const seconds = Math.min(Number(headers.get("Retry-After")) || 1, 3600);
      this.#barredUntil.set(node, performance.now() + 1000 * seconds);
    }
    // A proxy that fails may have passed the request on first.
    const received = status >= 500;
    const reached = received || (!!code && [408, 409, 429].includes(status));
    if (reached || !isProblem) throw new Miss(detail, { code, reached, received });
    throw new (status === 404 ? NotFound : Rejected)(code, detail, document);
  }
}

/** A proxy's login may have taken the usual header. @param {Headers} headers @param {string} token @returns {[string, string]} */
const tokenHeader = (headers, token) =>
  headers.has("Authorization") ? ["Keptword-Token", token] : ["Authorization", `Bearer ${token}`];

/** @param {Response} response */
async function textOf(response) {
  const chunks = [];
  let size = 0;
  for (const reader = response.body?.getReader(); ; ) {
    const chunk = (await reader?.read())?.value;
    if (!chunk) return new TextDecoder().decode(concat(chunks));
    size += chunk.length;
    if (size > MAX_ANSWER_BYTES) throw new RangeError("its answer is too large");
    chunks.push(chunk);
  }
}

/** `JSON.parse` rounds integers beyond 2^53, so those go through it as marked strings. @param {string} text */
function parseJson(text) {
  try {
    const document = JSON.parse(text);
    if (!/[:,[]\s*-?\d{16}/.test(text)) return document;
    const mark = `${Math.random()}:`;
    const marked = text.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|[-\d][-+.\deE]*/g, (token) =>
      /^-?\d{16,20}$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${mark}${token}"` : token,
    );
    const isMarked = (/** @type {unknown} */ value) => typeof value === "string" && value.startsWith(mark);
    return JSON.parse(marked, (_, value) => (isMarked(value) ? BigInt(value.slice(mark.length)) : value));
  } catch {
    return undefined;
  }
}
