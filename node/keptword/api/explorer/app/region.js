// A part of a page that loads by itself, and is loaded again when the query or the chain changes.

import { element, replaceKeepingPlace } from "../parts/dom.js";
import { problemNotice, skeleton } from "../parts/notices.js";
import { Problem } from "./api.js";
import { checkNode } from "./live.js";

const PASSING = ["unreachable", "busy", "too_many_connections", "too_many_waiting", "rate_limited", "halted"];

export class Region {
  #options;
  #query;
  #asked;
  #answer;
  #drawn;
  #loading;
  #isClosed = false;

  /**
   * - `load(query, signal)` gives the data, and `draw(data, query)` the nodes for it.
   * - `uses` names the parameters that `load` reads. A change of any other only redraws, for the links' sake.
   * - `isLive(data, query)` says whether a new block can change the data. By default it can.
   */
  constructor({ load, draw, uses = [], isLive = () => true }) {
    this.#options = { load, draw, uses, isLive };
    this.element = element("div.region", skeleton());
  }

  follow(query) {
    const asked = JSON.stringify(this.#options.uses.map((name) => query[name]));
    this.#query = query;
    if (asked !== this.#asked) {
      this.#asked = asked;
      this.#answer = null;
      this.element.ariaBusy = "true";
      this.settled = this.#load();
    } else if (this.#answer) {
      this.#draw();
    }
  }

  async refresh() {
    // An answer that is on its way may be older than the block, so it does not stand in for a new one.
    while (this.#loading && !this.#isClosed) await this.settled;
    if (this.#isClosed || (this.#answer && !this.#options.isLive(this.#answer, this.#query))) return;
    await (this.settled = this.#load());
  }

  close() {
    this.#isClosed = true;
    this.#loading?.abort();
  }

  async #load() {
    this.#loading?.abort();
    const loading = (this.#loading = new AbortController());
    try {
      const answer = await this.#options.load(this.#query, loading.signal);
      if (loading.signal.aborted) return;
      this.#answer = answer;
      this.#draw();
    } catch (error) {
      if (loading.signal.aborted) return;
      if (!(error instanceof Problem)) reportError(error);
      if (error.code === "unreachable") checkNode();
      // While the node is away, what it last said is more useful than an error.
      if (!(this.#answer && PASSING.includes(error.code))) this.#fail(error);
    }
    this.#loading = null;
    this.element.ariaBusy = null;
  }

  #draw() {
    this.#show([fingerprint(this.#answer), this.#query], () => this.#options.draw(this.#answer, this.#query));
  }

  #fail(error) {
    this.#answer = null;
    this.#show(error.message, () =>
      problemNotice(error, PASSING.includes(error.code) && (() => this.refresh())),
    );
  }

  /** Nodes that would not change are left alone, so that a block does not undo a selection of text. */
  #show(content, build) {
    const drawn = JSON.stringify(content);
    if (drawn !== this.#drawn) replaceKeepingPlace(this.element, build());
    this.#drawn = drawn;
  }
}

/** The data without the height at which each answer was read. */
function fingerprint(data) {
  const answers = [data].flat().map((answer) => ({ ...answer, height: null }));
  return JSON.stringify(answers, (key, value) => (typeof value === "bigint" ? String(value) : value));
}
