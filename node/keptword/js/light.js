// The light client: from a genesis or a pin, through each change of validators, to one block's signed summary.
/** @import { Chain, ProofFacts, ProofOptions, Summary, Validator } from "./types.js" */
import { verifyAnchor } from "./anchors.js";
import { compare, concat, equal, fromBase64, fromHex, sha256, toBase64, toHex, utf8 } from "./bytes.js";
import { decode, encode } from "./encoding.js";
import { BadProof, KeptwordError, need } from "./errors.js";

const MAX_VALIDATOR_CHANGES = 1000;
const PIN_PREFIX = "kwpin1.";
const DAY = 86400;
const GENESIS_DEFAULTS = {
  admin_threshold: 1,
  engine: "embedded",
  dev: false,
  pinned_clock: null,
  categories: ["general"],
  band_edges: [5000, 15000, 50000],
  epoch_seconds: 7 * DAY,
  fee_bps: 100,
  windows: { report: DAY, grace: 14 * DAY, review: 3 * DAY, ruling: 14 * DAY },
  outage_seconds: 60,
};

/** @param {Validator[]} validators */
const byKey = (validators) => validators.sort((a, b) => compare(a.key, b.key));

/** @param {Validator[]} validators */
const hashOf = (validators) =>
  sha256(utf8("keptword/validators/1\n"), encode(validators.map(({ key, name, power }) => [key, name, power])));

/** @template T @param {string} code @param {string} problem @param {() => Promise<T>} read */
const reading = (code, problem, read) =>
  read().catch((error) => {
    throw [code, "no_webcrypto"].includes(error.code) ? error : new KeptwordError(code, problem);
  });

/** What proofs are checked against, from the parsed genesis.json. @param {any} document @returns {Promise<Chain>} */
export const fromGenesis = (document) =>
  reading("bad_genesis", "this is not the parsed JSON of a genesis file", async () => {
    if (document.format > 1) throw new KeptwordError("bad_genesis", "the genesis has a newer format; upgrade keptword");
    const validators = byKey(document.validators.map((/** @type {object} */ each) => ({ power: 1, ...each })));
    const genesis = { ...GENESIS_DEFAULTS, ...document, validators };
    return {
      chainId: genesis.chain_id,
      genesisHash: toHex(await sha256(utf8("keptword/genesis/1\n"), encode(genesis))),
      engine: genesis.engine,
      bandEdges: genesis.band_edges,
      epochSeconds: genesis.epoch_seconds,
      firstRules: Number(/^RULES = ([1-9]\d{0,5})$/m.exec(genesis.contracts.market)?.[1] ?? 1),
      categories: genesis.categories,
      validators,
    };
  });

/** What proofs are checked against, from a pin. It takes no genesis. @param {string} text @returns {Promise<Chain>} */
export const fromPin = (text) =>
  reading(
    "bad_pin",
    `a pin starts with ${PIN_PREFIX} and must be copied whole; make one with \`keptword pin\``,
    async () => {
      const whole = fromBase64(text.trim().slice(PIN_PREFIX.length).replaceAll("-", "+").replaceAll("_", "/"));
      const body = whole.subarray(0, -4);
      need(text.trim().startsWith(PIN_PREFIX) && equal(await withChecksum(body), whole), "it is damaged");
      const [chainId, hash, engine, bandEdges, epochSeconds, firstRules, height, appHash, nextHash, rows] =
        decode(body);
      const validators = rows.map((/** @type {any[]} */ [key, name, power]) => ({ key: toHex(key), name, power }));
      const pinned = { height, appHash, nextHash };
      return { chainId, genesisHash: toHex(hash), engine, bandEdges, epochSeconds, firstRules, validators, pinned };
    },
  );

/** @param {Uint8Array} body */
const withChecksum = async (body) => concat([body, (await sha256(body)).subarray(0, 4)]);

/** The pin of the block that a proof of any kind rests on. @param {any} proof @param {Chain} chain */
export async function pinOf(proof, chain) {
  const { summary, signers } = await signedSummary(proof, proof.kind, chain, {});
  const body = encode([
    ...[chain.chainId, fromHex(chain.genesisHash), chain.engine, chain.bandEdges, chain.epochSeconds],
    ...[chain.firstRules, summary.height, summary.appHash, summary.validatorsHash],
    signers.map(({ key, name, power }) => [fromHex(key), name, power]),
  ]);
  const text = toBase64(await withChecksum(body));
  return PIN_PREFIX + text.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}

/**
 * The summary that `proof` rests on, once a quorum is known to have signed it. Use it in `checking`.
 * @param {any} proof @param {string} kind @param {Chain} chain @param {ProofOptions} options
 */
export async function signedSummary(proof, kind, chain, { maxAgeSeconds = Infinity }) {
  need(proof.format === 1, "it has another format; upgrade keptword");
  need(proof.kind === kind, `it is not the proof of a ${kind}`);
  need(proof.chain_id === chain.chainId, `it is from another chain than ${chain.chainId}`);
  need(proof.validator_changes.length <= MAX_VALIDATOR_CHANGES, "it lists too many changes of validators");
  const { pinned } = chain;
  const start = pinned?.height ?? 0;
  let signers = chain.validators;
  let lowest = start;

  /** @param {Summary} summary @param {any} anchor */
  async function vouch(summary, anchor) {
    need(summary.height >= lowest, `block ${summary.height} is vouched for by validators who came after it`);
    if (pinned && summary.height === start) {
      need(equal(summary.appHash, pinned.appHash), `its block ${start} is not the pinned one`);
    } else if (pinned && lowest === start) {
      need(equal(await hashOf(signers), pinned.nextHash), "it hides the change of validators in the pinned block");
    }
    await verifyAnchor(chain, signers, summary, anchor);
  }

  const summary = await summaryOf(proof);
  if (summary.height < start) {
    throw new BadProof("stale_proof", `the proof is from block ${summary.height}, before the pinned block ${start}`);
  }
  for (const change of proof.validator_changes) {
    const changed = await summaryOf(change);
    if (changed.height < start) continue;
    await vouch(changed, change.anchor);
    signers = byKey(change.validators.map((/** @type {any[]} */ [key, name, power]) => ({ key, name, power })));
    const named = equal(await hashOf(signers), changed.validatorsHash);
    need(named, `the validators after block ${changed.height} are not those that it names`);
    lowest = changed.height + 1;
  }
  await vouch(summary, proof.anchor);
  const age = facts(chain, summary, []).age_seconds;
  if (!(age <= maxAgeSeconds)) {
    const cause = `its block ${summary.height} is ${age} s old and the limit is ${maxAgeSeconds} s`;
    throw new BadProof("stale_proof", `the proof holds, but ${cause}. The chain may have been idle since`);
  }
  return { summary, signers };
}

/** @param {any} link @returns {Promise<Summary>} */
async function summaryOf(link) {
  const encoded = fromBase64(link.summary);
  const fields = decode(encoded);
  const [height, timeMs, marketTime, , , , resultsRoot, , trustRoot, validatorsHash] = fields;
  need(fields.length === 10 && [height, timeMs, marketTime].every(Number.isSafeInteger), "its summary is malformed");
  const appHash = await sha256(utf8("keptword/app/1\n"), encoded);
  return { height, timeMs, marketTime, resultsRoot, trustRoot, validatorsHash, appHash };
}

/** @param {Chain} chain @param {Summary} summary @param {string[]} proved @returns {ProofFacts} */
export const facts = (chain, summary, proved) => ({
  chain_id: chain.chainId,
  height: summary.height,
  time: Math.floor(summary.timeMs / 1000),
  age_seconds: Math.max(0, Math.floor((Date.now() - summary.timeMs) / 1000)),
  proved,
  unproved: [],
});
