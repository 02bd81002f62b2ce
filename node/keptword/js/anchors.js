// Checks that more than two thirds of the voting power signed an app hash, in the form of either engine.
/** @import { Bytes, Chain, Summary, Validator } from "./types.js" */
import { compare, concat, equal, fromBase64, fromHex, sha256, toHex, utf8, verify } from "./bytes.js";
import { encode } from "./encoding.js";
import { need } from "./errors.js";

const PRECOMMIT = 2;
const FOR_THE_BLOCK = 2;
const COMET_HASHES = "last_commit data validators next_validators consensus app last_results evidence".split(" ");

/** @param {Chain} chain @param {Validator[]} validators @param {Summary} summary @param {any} anchor */
export async function verifyAnchor(chain, validators, summary, anchor) {
  need(equal(fromHex(anchor.header.app_hash), summary.appHash), "the validators signed another app hash");
  const signers = await (chain.engine === "cometbft" ? cometSigners : embeddedSigners)(
    chain,
    validators,
    summary.height,
    anchor,
  );
  /** @param {Validator[]} some */
  const power = (some) => some.reduce((sum, each) => sum + each.power, 0);
  need(3 * power(signers) > 2 * power(validators), "it is signed by no more than two thirds of the voting power");
}

/** @param {Chain} chain @param {Validator[]} validators @param {number} height @param {any} anchor */
async function embeddedSigners(chain, validators, height, { format, header, round, signatures }) {
  need(format === 1, "its anchor has a newer format; upgrade keptword");
  // An empty block 1 vouches for height 0.
  need(header.height === (height || 1), `the anchor is not for height ${height}`);
  const genesisHash = fromHex(header.genesis_hash);
  need(toHex(genesisHash) === chain.genesisHash, "its block belongs to a chain with another genesis");
  const [parent, txs, app] = [header.parent_hash, header.txs_hash, header.app_hash].map(fromHex);
  const fields = encode([genesisHash, header.height, parent, header.time_ms, txs, app]);
  const vote = [chain.chainId, genesisHash, PRECOMMIT, header.height, round];
  const message = concat([
    utf8("keptword/vote/1\n"),
    encode([...vote, await sha256(utf8("keptword/header/1\n"), fields)]),
  ]);
  /** @type {Validator[]} */
  const signers = [];
  for (const { key, signature } of signatures) {
    const signer = validators.find((each) => each.key === key);
    need(signer && !signers.includes(signer), "a signer is no validator, or is counted twice");
    need(await verify(fromHex(key), message, fromHex(signature)), `it has a false vote of ${signer.name}`);
    signers.push(signer);
  }
  return signers;
}

/**
 * CometBFT 0.38's header H + 1 carries the app hash of block H. The protobuf here must match Go's byte for byte.
 * @param {Chain} chain @param {Validator[]} validators @param {number} height @param {any} anchor
 */
async function cometSigners(chain, validators, height, { header, commit }) {
  need(header.chain_id === chain.chainId, "the signed header is of another chain");
  const next = BigInt(height + 1);
  need(
    whole(header.height) === next && whole(commit.height) === next,
    `the signed header is not that of block ${next}`,
  );
  const ordered = await Promise.all(
    validators.map(async (each) => ({ ...each, address: toHex(await sha256(fromHex(each.key))).slice(0, 40) })),
  );
  ordered.sort((a, b) => b.power - a.power || compare(a.address, b.address));
  const set = ordered.map(({ key, power }) => concat([nested(1, nested(1, fromHex(key))), integer(2, power)]));
  need(equal(fromHex(header.validators_hash), await merkleRoot(set)), "the signed header names other validators");
  const headerHash = await merkleRoot([
    concat([integer(1, header.version.block), integer(2, header.version.app ?? 0)]),
    bytes(1, utf8(chain.chainId)),
    integer(1, header.height),
    timestamp(header.time),
    blockId(header.last_block_id),
    ...COMET_HASHES.map((name) => bytes(1, fromHex(header[`${name}_hash`]))),
    bytes(1, fromHex(header.proposer_address)),
  ]);
  need(equal(fromHex(commit.block_id.hash), headerHash), "the signed header is not the one that was voted for");
  need(commit.signatures.length === ordered.length, "it lacks a place for each validator's vote");
  const signers = [];
  for (const [at, signer] of ordered.entries()) {
    const vote = commit.signatures[at];
    if (vote.block_id_flag !== FOR_THE_BLOCK) continue;
    const message = concat([
      integer(1, PRECOMMIT),
      fixed(2, commit.height),
      fixed(3, commit.round),
      nested(4, blockId(commit.block_id)),
      nested(5, timestamp(vote.timestamp)),
      bytes(6, utf8(chain.chainId)),
    ]);
    const holds = await verify(
      fromHex(signer.key),
      concat([varint(message.length), message]),
      fromBase64(vote.signature),
    );
    need(holds && vote.validator_address.toLowerCase() === signer.address, `it has a false vote of ${signer.name}`);
    signers.push(signer);
  }
  return signers;
}

/** RFC 6962. @param {Bytes[]} leaves @returns {Promise<Bytes>} */
export async function merkleRoot(leaves) {
  if (leaves.length < 2) return leaves.length ? sha256([0], leaves[0]) : sha256();
  const split = 2 ** (31 - Math.clz32(leaves.length - 1));
  return sha256([1], await merkleRoot(leaves.slice(0, split)), await merkleRoot(leaves.slice(split)));
}

/** @param {any} id */
const blockId = ({ hash, parts }) =>
  concat([bytes(1, fromHex(hash)), nested(2, concat([integer(1, parts.total), bytes(2, fromHex(parts.hash))]))]);

/** @param {string} text */
function timestamp(text) {
  const match = /^(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:\.(\d{1,9}))?Z$/.exec(text);
  need(match, "a time is not in RFC 3339 form");
  const nanoseconds = Number((match[2] ?? "").padEnd(9, "0"));
  return concat([integer(1, Date.parse(`${match[1]}Z`) / 1000), integer(2, nanoseconds)]);
}

/** CometBFT's JSON has 64-bit integers as strings. @param {number | string} value */
function whole(value) {
  need(/^(0|[1-9]\d{0,17})$/.test(`${value}`), "a number is out of range");
  return BigInt(value);
}

/** @param {number | bigint} value @returns {number[]} */
const varint = (value) =>
  value < 128 ? [Number(value)] : [Number(BigInt(value) & 127n) | 128, ...varint(BigInt(value) >> 7n)];

/** Unlike a scalar, a message is written even when it is empty. @param {number} field @param {ArrayLike<number>} body */
const nested = (field, body) => concat([[(field << 3) | 2], varint(body.length), body]);

/** @param {number} field @param {Bytes} value */
const bytes = (field, value) => (value.length ? nested(field, value) : value);

/** @param {number} field @param {number | string} value */
const integer = (field, value) => concat(whole(value) ? [[field << 3], varint(whole(value))] : []);

/** @param {number} field @param {number | string} value */
const fixed = (field, value) =>
  whole(value) ? [(field << 3) | 1, ...fromHex(whole(value).toString(16).padStart(16, "0")).reverse()] : [];
