// A connection to a chain through any of its nodes.
//
// A caller who is told that a transaction was refused will sign another. So once a node may have taken it, only a
// refusal that holds for ever is passed on, and every other ending is `NotFinal`. Nothing here ever signs twice.
/** @import { ChainEvent, NodeOptions, ProofOptions, Query, Question, Receipt } from "./types.js" */
/** @import { Reputation, Role, Signer, TrustOptions, Tx } from "./types.js" */
import { isAddress, spelled } from "./bytes.js";
import { NotFinal, NotFound, need, Rejected, TxFailed, Unavailable } from "./errors.js";
import { pinOf } from "./light.js";
import { Nodes, segment, sleep } from "./nodes.js";
import { verifyReceipt } from "./receipts.js";
import { reputationOf } from "./scores.js";
import { decodeTx, LIFETIME_SECONDS, signTx } from "./tx.js";
import { Verifier } from "./verifier.js";

/** These hold only at one node's clock or height, so a copy that another node holds may still run. */
const PASSING_REFUSALS = ["expiry_too_far", "not_a_member", "over_quota", "suspended"];
const RESEND_PAUSE_MS = 200;
const IDLE_PAUSE_MS = 50;
const RECONNECT_PAUSE_MS = 500;

export class Client {
  #nodes;
  #verifier;
  #isAnchored;
  /** The time of a final block that every later answer takes into account. @type {number | undefined} */
  #blockSeconds;

  /** @param {string | string[]} nodes A node's URL, or several. @param {NodeOptions & TrustOptions} options */
  constructor(nodes, options = {}) {
    this.#nodes = new Nodes(nodes, options);
    this.#verifier = new Verifier(this.#nodes, options);
    this.#isAnchored = !!(options.genesis || options.pin);
  }

  /** The JSON answer of any route. @param {string} path @param {Query} query */
  async get(path, query = {}) {
    await this.#knowChain();
    return this.#nodes.request(path, query);
  }

  /** The chain's identity, newest block and market time. */
  async status() {
    const status = await this.get("/v1/status");
    this.#nodes.height = Math.max(this.#nodes.height, status.height);
    this.#blockSeconds = Math.floor(status.time_ms / 1000);
    return status;
  }

  /** A member's address, name, roles and balance. @param {string} who */
  async account(who) {
    return this.get(`/v1/accounts/${segment(who)}`);
  }

  /** The address of a name, proved if the client has a genesis or a pin. @param {string} who @returns {Promise<string>} */
  async address(who) {
    if (isAddress(spelled(who))) return spelled(who);
    const { address } = await this.account(who);
    if (!this.#isAnchored) return address;
    // Money goes to this address. Any role's proof shows it, and few members have an arbiter's record to weigh it down.
    const proved = await this.#verifier
      .record(who, { role: "arbiter" })
      .catch((error) => (error instanceof NotFound ? null : Promise.reject(error)));
    return this.#verifier.leavingALiar(async () => {
      need(proved && proved.address === address, `the node gave a false address for "${who}"`);
      return address;
    });
  }

  /** What became of a transaction. @param {string} txId @returns {Promise<Receipt>} */
  async receipt(txId) {
    return this.get(`/v1/txs/${segment(txId)}`);
  }

  /**
   * Sign a call for this chain, to be sent within an hour.
   * @param {Signer} key @param {string} contract @param {string} method @param {Record<string, unknown>} args
   */
  async sign(key, contract, method, args = {}) {
    await this.#knowChain();
    const chainId = this.#nodes.chainId ?? (await this.status()).chain_id;
    // Block time never goes back, so a chain that is ahead of our clock counts the hour from its own.
    const expiresAt = Math.max(Math.floor(Date.now() / 1000), this.#blockSeconds ?? 0) + LIFETIME_SECONDS;
    return signTx(key, { chainId, contract, method, args, expiresAt });
  }

  /**
   * Sign a call, send it, and wait until it is final.
   * @param {Signer} key @param {string} contract @param {string} method @param {Record<string, unknown>} args
   */
  async call(key, contract, method, args = {}) {
    if (this.#blockSeconds === undefined) await this.status();
    return this.send(await this.sign(key, contract, method, args));
  }

  /** Sending a transaction again is always safe, and gives the first receipt. @param {Tx | Uint8Array} signed */
  async send(signed, { wait = true } = {}) {
    const tx = signed instanceof Uint8Array ? await decodeTx(signed) : signed;
    await this.#knowChain();
    const retries = { ...this.#nodes.newRetries(), body: tx.raw };
    while (performance.now() < retries.deadline) {
      const provedSeconds = this.#blockSeconds ?? 0;
      let answer;
      try {
        answer = await this.#nodes.request("/v1/txs", { wait }, retries);
      } catch (error) {
        if (!(error instanceof Unavailable || error instanceof Rejected)) throw error;
        if (error.code === "expired" && tx.expiresAt >= provedSeconds) {
          await this.#confirmExpiry(tx);
          continue;
        }
        if (error.code === "expiry_too_far") this.#blockSeconds = undefined;
        const mayPass = error instanceof Unavailable || PASSING_REFUSALS.includes(error.code);
        throw retries.maybeReceived && mayPass ? new NotFinal(tx, error.detail) : error;
      }
      /** @type {Receipt} */
      const receipt = { status: "pending", height: null, error: null, events: [], ...answer, id: tx.id };
      this.#verifier.knownHeight = Math.max(this.#verifier.knownHeight, Number(receipt.height) || 0);
      this.#nodes.height = Math.max(this.#nodes.height, this.#verifier.knownHeight);
      if (receipt.status === "failed") throw new TxFailed(receipt);
      if (receipt.status === "ok" || !wait) return receipt;
      // A node that holds a transaction for long may be cut off from the others.
      retries.maybeReceived = true;
      this.#nodes.passOver();
      await sleep(RESEND_PAUSE_MS);
    }
    throw new NotFinal(tx, "the chain made no block with it in time");
  }

  /**
   * A node of the first release says `expired` by its own clock, while a block with the transaction may still be
   * decided. So find a final block that is later. The caller then asks again, from that block's height on.
   * @param {Tx} tx
   */
  async #confirmExpiry(tx) {
    await this.status().catch((doubt) => Promise.reject(new NotFinal(tx, doubt.message)));
    if (tx.expiresAt < (this.#blockSeconds ?? 0)) return;
    this.#nodes.passOver();
    throw new NotFinal(tx, "a node's clock is past the expiry, but no final block is yet");
  }

  /**
   * Each event once and in order: from the first, from `"now"`, or after an event's `cursor`. Once a node has
   * answered, a stream that follows the chain outlasts any outage. It ends when `signal` is aborted.
   * @param {{after?: string, contract?: string, type?: string, follow?: boolean, signal?: AbortSignal}} options
   * @returns {AsyncGenerator<ChainEvent, void>}
   */
  async *events({ after, contract, type, follow = true, signal } = {}) {
    await this.#knowChain();
    let waits = false;
    while (!signal?.aborted) {
      let page;
      try {
        const query = { after, contract, type, limit: 1000, wait: waits || null };
        page = await this.#nodes.request("/v1/events", query, { ...this.#nodes.newRetries(), signal });
      } catch (error) {
        if (signal?.aborted) return;
        if (!(waits && error instanceof Unavailable) || error.code === "wrong_chain") throw error;
        await sleep(RECONNECT_PAUSE_MS);
        continue;
      }
      yield* page.events;
      if (page.next === null && !follow) return;
      if (page.next === null && waits && !page.events.length) {
        // An idle chain and a node that is cut off from it look alike, so listen to each in turn.
        this.#nodes.passOver();
        await sleep(IDLE_PAUSE_MS);
      }
      after = page.cursor;
      waits = follow;
    }
  }

  /**
   * An account's score. With `verify` or a greatest age, it is worked out from the validators' signatures.
   * @param {string} who @param {Question & ProofOptions & {verify?: boolean}} options @returns {Promise<Reputation>}
   */
  async reputation(who, { verify = false, maxAgeSeconds, ...question } = {}) {
    if (verify || maxAgeSeconds !== undefined) {
      return this.#verifier.reputation(who, { maxAgeSeconds, ...question }, reputationOf);
    }
    await this.#knowChain();
    return this.#verifier.claimed(who, question);
  }

  /** An account's whole record, checked, for `reputationOf`. @param {string} who @param {ProofOptions & {role?: Role}} options */
  provedRecord(who, options = {}) {
    return this.#verifier.record(who, { ...options, epochs: true });
  }

  /** A final transaction and what it did, checked against the validators' signatures. @param {string} txId */
  async provedReceipt(txId) {
    const chain = await this.#verifier.chain();
    const proof = await this.get(`/v1/txs/${segment(txId)}/proof`);
    return this.#verifier.leavingALiar(() => verifyReceipt(proof, chain, txId));
  }

  /** A pin of the newest block, once it is checked. @param {string} who Any member whose proof this client may read. */
  async pin(who) {
    const { proof, chain } = await this.#verifier.record(who, {});
    return pinOf(proof, chain);
  }

  /** So that a node of another chain is passed over from the first request on. */
  async #knowChain() {
    if (this.#isAnchored) await this.#verifier.chain();
  }
}
