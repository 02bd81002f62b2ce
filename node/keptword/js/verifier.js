// Asks nodes for records without taking their word. The badge loads only this part of the client.
/** @import { Chain, Counts, ProofOptions, ProvedRecord, Question, Role, TrustOptions, Verified } from "./types.js" */
/** @import { Nodes } from "./nodes.js" */
import { isAddress, spelled } from "./bytes.js";
import { BadProof, badProof, KeptwordError, NotFound, need, Rejected } from "./errors.js";
import { fromGenesis, fromPin } from "./light.js";
import { segment } from "./nodes.js";
import { verifyRecord } from "./record.js";

/** A node of another release may have tuned `guarded`, and one of the first release lacks the optional fields. */
const NOT_COMPARED = ["height", "guarded", "guarded_method", "verified", "proof"];
const OPTIONAL = ["excused", "unsettled_orders", "unsettled_value", "references", "imported"];
/** What is passed on from a node's answer as unproved, if it has this form. @type {Record<string, (value: any) => boolean>} */
const HEARSAY = {
  forecast: Number.isFinite,
  suspended: (value) => typeof value === "boolean",
  looks_like: (names) => Array.isArray(names) && names.every((name) => typeof name === "string"),
};

export class Verifier {
  /** Of our own newest transaction or proof. A proof from before it is stale. */
  knownHeight = 0;
  #nodes;
  #trusted;
  /** @type {Promise<Chain> | undefined} */
  #chain;

  /** @param {Nodes} nodes @param {TrustOptions} trusted */
  constructor(nodes, trusted) {
    this.#nodes = nodes;
    this.#trusted = trusted;
  }

  /** What proofs are checked against. It is worked out once. */
  chain() {
    this.#chain ??= this.#loadChain().catch((error) => {
      this.#chain = undefined;
      throw error;
    });
    return this.#chain;
  }

  async #loadChain() {
    const { genesis, pin } = this.#trusted;
    const hash = typeof genesis === "string" ? spelled(genesis.trim()) : null;
    if (!pin && !genesis) throw new KeptwordError("no_genesis", "checking takes a genesis, its hash or a pin");
    if (hash && !isAddress(hash)) throw new KeptwordError("bad_genesis", "a genesis hash is 64 hex digits");
    const chain = await (pin ? fromPin(pin) : hash ? this.#fetchGenesis(hash) : fromGenesis(genesis));
    if (pin && genesis && chain.genesisHash !== (hash ?? (await fromGenesis(genesis)).genesisHash)) {
      throw new KeptwordError("bad_pin", "the pin is of a chain with another genesis");
    }
    this.#nodes.chainId = chain.chainId;
    return chain;
  }

  /** A genesis is large and never changes, so a browser's cached copy serves for as long as it has the hash. @param {string} hash */
  #fetchGenesis(hash) {
    return this.leavingALiar(async () => {
      for (const cache of /** @type {const} */ (["force-cache", "reload"])) {
        try {
          const chain = await fromGenesis(
            await this.#nodes.request("/v1/genesis", {}, { ...this.#nodes.newRetries(), init: { cache } }),
          );
          if (chain.genesisHash === hash) return chain;
        } catch (/** @type {any} */ error) {
          if (error.code !== "bad_genesis") throw error;
        }
        // The answer may have come from another chain that once had this URL.
        this.#nodes.chainId = undefined;
        this.#nodes.height = 0;
      }
      throw badProof(`the node's genesis does not have the hash ${hash}`);
    });
  }

  /** @param {string} who @param {ProofOptions & {role?: Role, epochs?: boolean}} options */
  async record(who, { role = "seller", epochs = false, maxAgeSeconds }) {
    const chain = await this.chain();
    const path = `/v1/reputation/${segment(who)}/proof`;
    const known = this.knownHeight;
    /** @param {number} height */
    const checkHeight = (height) => {
      if (height >= known) return;
      throw new BadProof("stale_proof", `the proof is from block ${height}, and block ${known} is known to be final`);
    };
    return this.leavingALiar(async () => {
      const proof = await this.#nodes.request(path, { role, epochs }).catch((error) => {
        throw error instanceof NotFound
          ? badProof("the node gave none, although even an unknown account has one")
          : error;
      });
      const record = await verifyRecord(proof, chain, who, { role, maxAgeSeconds }).catch((error) => {
        if (error instanceof NotFound) checkHeight(error.problem.height);
        throw error;
      });
      checkHeight(record.summary.height);
      this.knownHeight = Math.max(this.knownHeight, record.summary.height);
      return record;
    });
  }

  /**
   * The node's own answer, with the newest `guarded`. The first release refuses to be asked for that.
   * @param {string} who @param {Question} question
   */
  async claimed(who, question) {
    const path = `/v1/reputation/${segment(who)}`;
    return this.#nodes.request(path, { ...question, guarded_method: 2 }).catch((error) => {
      if (error.code !== "unknown_parameter") throw error;
      return this.#nodes.request(path, question);
    });
  }

  /**
   * The answer that `work` makes of the proved record. The node's own answer must agree with it.
   * @template {Counts & Verified} T
   * @param {string} who @param {Question & ProofOptions} asked @param {(record: ProvedRecord, question: Question) => T} work
   */
  async reputation(who, { maxAgeSeconds, ...question }, work) {
    const { categories = [] } = await this.chain();
    const epochs = (question.discount ?? question.from_epoch ?? question.to_epoch) != null;
    const ask = () =>
      this.claimed(who, question).catch((error) => {
        if (error instanceof NotFound) return error;
        throw error;
      });
    const prove = () => this.record(who, { role: question.role, epochs, maxAgeSeconds });
    let claimed = await ask();
    if (claimed instanceof NotFound) {
      // "Not found" stands only if nothing signed contradicts it. A private node proves no absence to a stranger.
      const { segments } = await prove().catch((error) => Promise.reject(error instanceof Rejected ? claimed : error));
      // The member or the category may have been added between the two answers.
      claimed = await ask();
      const known = [undefined, ...categories, ...segments.map(([category]) => category)];
      if (claimed.code === "unknown_category" && !known.includes(question.category)) throw claimed;
    }
    const record = await prove().catch((error) => (error instanceof NotFound ? null : Promise.reject(error)));
    return this.leavingALiar(async () => {
      need(record, `the node answered for "${who}", but the validators signed that there is no such member`);
      need(!(claimed instanceof NotFound), `the node denied a record that block ${record.summary.height} holds`);
      return confirmed(work(record, question), claimed);
    });
  }

  /** The caller hears of a bad proof, and its next request goes to another node. @template T @param {() => Promise<T>} check */
  async leavingALiar(check) {
    try {
      return await check();
    } catch (error) {
      if (!(error instanceof BadProof)) throw error;
      const node = this.#nodes.current;
      this.#nodes.passOver();
      throw new BadProof(error.code, `${error.detail} (from ${node})`);
    }
  }
}

/** @template {Counts & Verified} T @param {T} answer @param {Record<string, any>} claimed */
function confirmed(answer, claimed) {
  // If the proof is from a later block, the two may honestly differ, and the proof wins.
  const isEarlier = Number.isInteger(claimed.height) && claimed.height < answer.height;
  for (const [name, proved] of isEarlier ? [] : Object.entries(answer)) {
    if (NOT_COMPARED.includes(name) || (OPTIONAL.includes(name) && !(name in claimed))) continue;
    need(same(claimed[name], proved), `the node answered another ${name} than the validators signed for`);
  }
  const heard = Object.keys(HEARSAY).filter((name) => HEARSAY[name](claimed[name]));
  answer.proof.unproved.push(...heard);
  return Object.assign(answer, Object.fromEntries(heard.map((name) => [name, claimed[name]])));
}

/** Equal, but for the last digits of floats, which differ between platforms. @param {any} claimed @param {any} proved @returns {boolean} */
function same(claimed, proved) {
  if (typeof proved === "number") return typeof claimed === "number" && Math.abs(claimed - proved) <= 1e-6;
  if (proved === null || typeof proved !== "object") return claimed === proved;
  return claimed?.length === proved.length && Object.keys(proved).every((name) => same(claimed?.[name], proved[name]));
}
