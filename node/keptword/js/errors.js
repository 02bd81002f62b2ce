// What a call can throw. The classes and their codes are those of the Python SDK.
/** @import { Receipt, Tx } from "./types.js" */

export class KeptwordError extends Error {
  /** @param {string} code Stable, for programs. @param {string} detail For people. */
  constructor(code, detail) {
    super(`${code}: ${detail}`);
    this.name = new.target.name;
    this.code = code;
    this.detail = detail;
  }
}

/** A node refused the request, and nothing has changed. */
export class Rejected extends KeptwordError {
  /** @param {string} code @param {string} detail @param {Record<string, any>} problem The node's document. */
  constructor(code, detail, problem = {}) {
    super(code, detail);
    this.problem = problem;
  }
}

export class NotFound extends Rejected {}

/** No node gave an answer. A transaction that ends in this error has reached none of them. */
export class Unavailable extends KeptwordError {}

/** A proof does not hold (`bad_proof`), or is older than was allowed (`stale_proof`). */
export class BadProof extends KeptwordError {}

/** The transaction is final, and its contract turned it down. It changed nothing. */
export class TxFailed extends KeptwordError {
  /** @param {Receipt} receipt */
  constructor(receipt) {
    super(receipt.error ?? "failed", receipt.detail ?? "the call failed");
    this.receipt = receipt;
  }
}

/** The outcome is unknown. Send `tx` again, as signing anew could pay twice. */
export class NotFinal extends KeptwordError {
  /** @param {Tx} tx @param {string} cause */
  constructor(tx, cause) {
    const remedy = "look it up or send the same bytes again, but do not sign it anew";
    super("not_final", `transaction ${tx.id} is not known to be final: ${cause}. Its outcome is unknown: ${remedy}`);
    this.tx = tx;
  }
}

/** @param {unknown} condition @param {string} problem @returns {asserts condition} */
export function need(condition, problem) {
  if (!condition) throw badProof(problem);
}

/** @param {string} problem */
export const badProof = (problem) => new BadProof("bad_proof", `the proof does not hold: ${problem}`);

/**
 * A proof is a stranger's JSON, so whatever goes wrong in reading it means that it does not hold.
 * @template T @param {() => Promise<T>} check
 */
export async function checking(check) {
  try {
    return await check();
  } catch (error) {
    if (!(error instanceof KeptwordError)) throw badProof("a field is missing or has the wrong form");
    const isVerdict = error instanceof BadProof || error instanceof NotFound || error.code === "no_webcrypto";
    throw isVerdict ? error : badProof(error.detail);
  }
}
