// The types of the module. Nothing loads this file when it runs. Answers keep the field names of the HTTP API.

/** @typedef {Uint8Array<ArrayBuffer>} Bytes */
/** @typedef {"buyer" | "seller" | "carrier" | "arbiter"} Role */
/** @typedef {Record<string, string | number | boolean | number[] | null | undefined>} Query */

/**
 * @typedef {object} Signer A `Key`, or anything else that makes pure Ed25519 signatures.
 * @property {string} address The public key in hex.
 * @property {(message: Bytes) => Uint8Array | Promise<Uint8Array>} sign
 */

/**
 * @typedef {object} Unsigned
 * @property {string} chainId
 * @property {string} contract
 * @property {string} method
 * @property {Record<string, unknown>} [args] Integers beyond 2^53 are bigints.
 * @property {number} [expiresAt] In Unix seconds. By default, in an hour.
 * @property {Uint8Array} [salt] 16 bytes, by default random.
 */

/**
 * @typedef {object} Tx
 * @property {Bytes} raw
 * @property {string} id
 * @property {string} chainId
 * @property {string} sender
 * @property {number} expiresAt
 * @property {string} contract
 * @property {string} method
 * @property {Record<string, any>} args
 */

/** @typedef {{contract: string, type: string, data: Record<string, any>}} Event */
/** @typedef {Event & {cursor: string, height: number, tx: string | null, market_time: number}} ChainEvent */

/**
 * @typedef {object} Receipt
 * @property {string} id
 * @property {"pending" | "ok" | "failed"} status
 * @property {number | null} height
 * @property {string | null} error
 * @property {Event[]} events
 * @property {string | null} [detail]
 * @property {number} [gas]
 * @property {number} [market_time]
 * @property {any} [returned]
 */

/**
 * @typedef {object} ProofFacts
 * @property {string} chain_id
 * @property {number} height
 * @property {number} time When the proved block was made, in Unix seconds.
 * @property {number} age_seconds
 * @property {string[]} proved The answer's fields that follow from the validators' signatures.
 * @property {string[]} unproved Those that are the node's word.
 */

/** @typedef {{verified: true, proof: ProofFacts}} Verified */
/** @typedef {{key: string, contract: string, method: string, args: Record<string, any>, expires_at: number}} Call */
/** @typedef {Receipt & Call & Verified} ProvedReceipt */

/**
 * @typedef {object} Question Which outcomes count, as in the HTTP API.
 * @property {Role} [role]
 * @property {string} [category]
 * @property {number} [band]
 * @property {number} [price] In cents. It decides the band.
 * @property {number} [from_epoch]
 * @property {number} [to_epoch]
 * @property {"pooled" | "averaged"} [discount]
 * @property {number[]} [weights]
 * @property {number} [half_life]
 * @property {number} [lead] The seconds that the seller would have, for the node's forecast.
 */

/**
 * @typedef {object} Counts
 * @property {string} address
 * @property {string} name
 * @property {Role} role
 * @property {string | null} category
 * @property {number | null} band
 * @property {number} n
 * @property {number} k
 * @property {number} trust
 * @property {number} excused
 * @property {number} counterparties
 * @property {number | bigint} fees_paid
 * @property {number} call_offs
 * @property {number} open_orders
 * @property {number | bigint} open_value
 * @property {number} overdue_orders
 * @property {number | bigint} overdue_value
 * @property {number} epoch
 * @property {number} height
 * @property {number} [unsettled_orders]
 * @property {number | bigint} [unsettled_value]
 * @property {number} [references]
 * @property {{n: number, k: number}} imported History from before the chain, which is no part of n and k.
 * @property {number} [forecast]
 * @property {string[]} [looks_like]
 * @property {boolean} [suspended]
 */

/**
 * @typedef {object} Scores
 * @property {number} guarded
 * @property {number} guarded_method
 * @property {number} [discounted]
 * @property {{scheme: string, first_epoch: number, last_epoch: number, weights: number[]}} [discount]
 */

/** @typedef {Counts & Scores & Partial<Verified>} Reputation */
/** @typedef {{maxAgeSeconds?: number}} ProofOptions */
/** @typedef {{key: string, name: string, power: number}} Validator */

/**
 * @typedef {object} Chain What proofs are checked against. `fromGenesis` and `fromPin` make one.
 * @property {string} chainId
 * @property {string} genesisHash
 * @property {"embedded" | "cometbft"} engine
 * @property {number[]} bandEdges
 * @property {number} epochSeconds
 * @property {number} firstRules
 * @property {Validator[]} validators Those who signed the pinned block, or else the founders. Sorted by key.
 * @property {string[]} [categories] Those of the genesis.
 * @property {{height: number, appHash: Bytes, nextHash: Bytes}} [pinned]
 */

/**
 * @typedef {object} Summary
 * @property {number} height
 * @property {number} timeMs
 * @property {number} marketTime
 * @property {Bytes} resultsRoot
 * @property {Bytes} trustRoot
 * @property {Bytes} validatorsHash
 * @property {Bytes} appHash
 */

/** @typedef {[category: string, band: number, ...counts: number[]]} Row */
/** @typedef {[number: number, cells: Row[], earlier: Uint8Array]} Epoch */

/**
 * @typedef {object} ProvedRecord One account's leaves in one role, as the validators signed them.
 * @property {any} proof The JSON that shows it, which can be saved.
 * @property {Chain} chain
 * @property {Summary} summary
 * @property {string} address
 * @property {string} name
 * @property {Role} role
 * @property {Row[]} segments Each ends in n, k and partners.
 * @property {number[]} partners By band.
 * @property {Pick<Counts, "counterparties" | "fees_paid" | "call_offs" | `${"open" | "overdue"}_${"orders" | "value"}`>} totals
 * @property {Epoch[]} epochs Newest first, without a gap. Each cell ends in n and k.
 * @property {Epoch[]} imported The history from before the chain. Its epochs are not chained.
 * @property {Record<string, any> | null} supplement The second leaf, a map that may gain keys. Null under rules 1.
 */

/**
 * @typedef {object} NodeOptions
 * @property {number} [timeoutSeconds] Bounds each request, with its retries and its wait for finality. 30 by default.
 * @property {string} [token] Opens a private node.
 * @property {Record<string, string>} [headers] For a proxy.
 * @property {"omit" | "same-origin" | "include"} [credentials] As in `fetch`.
 */

/**
 * @typedef {object} TrustOptions
 * @property {string | object} [genesis] The parsed genesis file, or its hash.
 * @property {string} [pin] A pinned block. With it no genesis is needed.
 */

/**
 * @typedef {object} RetryState What one or more requests share.
 * @property {number} deadline By `performance.now`.
 * @property {boolean} maybeReceived Whether a failed attempt may have reached a node.
 * @property {Bytes} [body]
 * @property {AbortSignal} [signal]
 * @property {{cache: "force-cache" | "reload"}} [init]
 */

export {};
