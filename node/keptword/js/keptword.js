// Keptword for browsers and Node.js: sign, send, follow events and check proofs. These names are its interface.
export { Client } from "./client.js";
export { BadProof, KeptwordError, NotFinal, NotFound, Rejected, TxFailed, Unavailable } from "./errors.js";
export { Key } from "./keys.js";
export { fromGenesis, fromPin } from "./light.js";
export { verifyReceipt } from "./receipts.js";
export { verifyRecord } from "./record.js";
export { reputationOf, verifyReputation } from "./scores.js";
export { decodeTx, signTx } from "./tx.js";

/** @typedef {import("./types.js").Chain} Chain */
/** @typedef {import("./types.js").ChainEvent} ChainEvent */
/** @typedef {import("./types.js").ProvedReceipt} ProvedReceipt */
/** @typedef {import("./types.js").ProvedRecord} ProvedRecord */
/** @typedef {import("./types.js").Question} Question */
/** @typedef {import("./types.js").Receipt} Receipt */
/** @typedef {import("./types.js").Reputation} Reputation */
/** @typedef {import("./types.js").Signer} Signer */
/** @typedef {import("./types.js").Tx} Tx */
