// <keptword-badge>. It shows a number only from a proof that this browser has checked, and a tick only if that
// proof is also recent. It prints no text of a node's choosing, which could put any number beside the tick.
// Names are chosen by members, and only ever become text.
/** @import { Counts, Verified } from "./types.js" */
import { BadProof, KeptwordError, NotFound, Unavailable } from "./errors.js";
import { Nodes } from "./nodes.js";
import { countsOf, stamped } from "./record.js";
import { Verifier } from "./verifier.js";

const SHORT_RECORD = 10;
const DEFAULT_MAX_AGE_SECONDS = 86_400;
const TIMEOUT_SECONDS = 15;
const ICONS = {
  verified: "M6.5 12.5l3.5 3.5 7.5-8",
  stale: "M12 6v6l4 2.5",
  unchecked: "M12 6v7m0 4.5v.1",
  checking: "",
};
const STYLE = new CSSStyleSheet();
STYLE.replaceSync(`
:host{display:inline-block;max-width:100%}:host([hidden]){display:none}
[role]{display:flex;gap:.7em;padding:.65em .9em;border:1px solid #c4cad1;border-radius:.5em;background:#fff;
color:#57606a;font:400 .8125rem/1.4 system-ui,sans-serif;text-align:start;overflow-wrap:anywhere}
svg{flex:none;width:1.85em;height:1.85em;margin-top:.6em;border-radius:50%;background:#6e7781;fill:none;stroke:#fff;
stroke-width:2.5;stroke-linecap:round;stroke-linejoin:round;forced-color-adjust:none}
p{margin:0}bdi{display:inline-block;overflow:clip;vertical-align:top}
.headline{color:#1b1f24;font-size:1.2em;font-weight:700}.warning{color:#7d4e00}
.verified svg{background:#1a7f37}.stale svg{background:#9a6700}`);

/** Badges with the same settings share one, so that a page reads a genesis once. @type {Map<string, Verifier>} */
const verifiers = new Map();

/** @param {string} tag @param {string} className @param {(Node | string)[]} children */
function make(tag, className, ...children) {
  const element = Object.assign(document.createElement(tag), { className });
  element.append(...children);
  return element;
}

/** @param {string} words */
const warning = (words) => make("p", "warning", words);
/** @param {number} number */
const spelledOut = (number) => number.toLocaleString("en");
/** @param {number} count */
const orders = (count) => `${spelledOut(count)} order${count === 1 ? "" : "s"}`;

/** @param {Counts & Verified} score @param {boolean} isStale */
function linesOf({ name, n, k, category, band, excused, imported, looks_like = [], suspended, proof }, isStale) {
  const scope = (category ?? band) === null ? "" : " like this one";
  const day = new Date(proof.time * 1000).toLocaleString("en", { dateStyle: "medium", timeStyle: "short" });
  return [
    make("p", "", make("bdi", "", name)),
    make("p", "headline", n ? `Kept ${spelledOut(k)} of ${orders(n)}${scope}` : `No orders${scope} yet`),
    n > 0 && n < SHORT_RECORD && warning("Short record: too few orders to say much."),
    excused > 0 && make("p", "", `Not counted: ${orders(excused)} excused.`),
    imported.n > 0 &&
      warning(`Imported, and not counted above: kept ${spelledOut(imported.k)} of ${orders(imported.n)}.`),
    looks_like.length > 0 && warning("Its server says that this name looks like an earlier member's."),
    suspended && warning("Its server says that this seller is suspended."),
    isStale
      ? warning(`May be out of date: last signed on ${day}.`)
      : make("p", "", "Your browser checked the validators' signatures."),
  ];
}

/** @param {any} error */
function reasonOf(error) {
  if (error instanceof BadProof)
    return error.code === "stale_proof" ? "Its proof is out of date." : "Its proof does not hold.";
  if (error instanceof Unavailable) return "Its server could not be reached.";
  if (error instanceof NotFound)
    return `Its server knows no such ${error.code === "unknown_category" ? "category" : "seller"}.`;
  return error.code === "no_webcrypto"
    ? "This browser or page cannot check signatures."
    : "The badge is not set up correctly.";
}

export class KeptwordBadge extends HTMLElement {
  static observedAttributes = ["seller", "category", "price", "genesis", "pin", "node", "max-age"];
  #box = make("div", "");
  #turn = 0;

  constructor() {
    super();
    const root = this.attachShadow({ mode: "open" });
    root.adoptedStyleSheets = [STYLE];
    this.#box.setAttribute("role", "status");
    this.#box.lang = "en";
    this.#box.dir = "ltr";
    root.append(this.#box);
  }

  connectedCallback() {
    this.refresh();
  }

  attributeChangedCallback() {
    this.refresh();
  }

  /** Check the record again. */
  async refresh() {
    const turn = ++this.#turn;
    this.#show("checking", [make("p", "", "Keptword"), make("p", "headline", "Checking this seller's record…")]);
    // Attributes that are set together make one request.
    await null;
    if (turn !== this.#turn || !this.isConnected) return;
    let outcome;
    try {
      const maxAge = this.#number("max-age") ?? DEFAULT_MAX_AGE_SECONDS;
      const score = await this.#check();
      if (turn !== this.#turn) return;
      const isStale = score.proof.age_seconds > maxAge;
      this.#show(isStale ? "stale" : "verified", linesOf(score, isStale));
      outcome = { score };
    } catch (error) {
      if (turn !== this.#turn) return;
      console.warn("keptword-badge:", error);
      this.#show("unchecked", [make("p", "headline", "This record cannot be checked"), warning(reasonOf(error))]);
      outcome = { error };
    }
    this.dispatchEvent(new CustomEvent("keptword-checked", { bubbles: true, detail: outcome }));
  }

  #check() {
    const [seller, category, genesis, pin] = ["seller", "category", "genesis", "pin"].map(
      (name) => this.getAttribute(name) || undefined,
    );
    if (!seller) throw new KeptwordError("bad_badge", "the attribute `seller` is missing");
    const given = this.getAttribute("node")?.match(/\S+/g);
    const urls = given?.map((url) => new URL(url, document.baseURI).href) ?? new URL("../..", import.meta.url).href;
    const settings = JSON.stringify([urls, genesis, pin]);
    const verifier =
      verifiers.get(settings) ??
      new Verifier(new Nodes(urls, { timeoutSeconds: TIMEOUT_SECONDS, credentials: "omit" }), { genesis, pin });
    verifiers.set(settings, verifier);
    const question = { category, price: this.#number("price") };
    return verifier.reputation(seller, question, (record) => stamped(record, countsOf(record, question)));
  }

  /** @param {string} name */
  #number(name) {
    const text = this.getAttribute(name);
    if (text && !/^\d{1,15}$/.test(text)) throw new KeptwordError("bad_badge", `\`${name}\` must be a whole number`);
    return text ? Number(text) : undefined;
  }

  /** @param {keyof typeof ICONS} state @param {(Node | false | undefined)[]} lines */
  #show(state, lines) {
    const [icon, path] = ["svg", "path"].map((tag) => document.createElementNS("http://www.w3.org/2000/svg", tag));
    icon.setAttribute("viewBox", "0 0 24 24");
    icon.setAttribute("aria-hidden", "true");
    path.setAttribute("d", ICONS[state]);
    icon.append(path);
    this.#box.className = state;
    this.#box.replaceChildren(icon, make("div", "", ...lines.filter((line) => !!line)));
    this.setAttribute("state", state);
  }
}

if (!customElements.get("keptword-badge")) customElements.define("keptword-badge", KeptwordBadge);
