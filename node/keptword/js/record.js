// Checks the proof of a record with no network, and counts from it. docs/proofs.md defines its form.
/** @import { Chain, Counts, Epoch, ProofOptions, ProvedRecord, Question, Role, Row, Verified } from "./types.js" */
import { equal, fromBase64, fromHex, isAddress, sha256, spelled, toHex, utf8 } from "./bytes.js";
import { unpack } from "./encoding.js";
import { checking, KeptwordError, NotFound, need } from "./errors.js";
import { facts, signedSummary } from "./light.js";

const MAX_EPOCHS = 5000;
const BLANK_STANDING = [[[], [], 0, 0, 0, 0, 0, 0], 0, [0, [], []]];
const BLANK_SUPPLEMENT = { votes: [[], []], categories: [], references: [0], unsettled: [0, 0], excused: [] };
const QUESTION = "role category band price from_epoch to_epoch discount weights half_life lead".split(" ");

/**
 * The record that `proof` shows for `account`. Throws NotFound if it shows that there is no such member.
 * @param {any} proof @param {Chain} chain @param {string} account @param {ProofOptions & {role?: Role}} options
 * @returns {Promise<ProvedRecord>}
 */
export const verifyRecord = (proof, chain, account, { role = "seller", ...options } = {}) =>
  checking(async () => {
    const { summary } = await signedSummary(proof, "reputation", chain, options);
    const who = spelled(account);
    const alias = `${isAddress(who) ? "key" : "name"}/${who}`;
    const otherAccount = `it is about another account than "${who}"`;
    if (proof.member === null) {
      need(proof.account === who, otherAccount);
      await checkPath(summary.trustRoot, alias, null, proof.absence_path);
      const { height } = summary;
      throw new NotFound("unknown_account", `the validators signed that no member was "${who}" at height ${height}`, {
        height,
      });
    }
    const { address, name } = proof.member;
    // UTF-8 would turn a lone surrogate into the replacement character, which a real name may hold.
    need(isAddress(address) && typeof name === "string" && !/\p{Cs}/u.test(name), "its member is malformed");
    await checkPath(summary.trustRoot, `name/${name}`, fromHex(address), proof.name_path);
    if (who !== address && who !== name) {
      need(isAddress(who) && proof.key_path, otherAccount);
      await checkPath(summary.trustRoot, alias, fromHex(address), proof.key_path);
    }
    need(proof.role === role, `it is for another role than ${role}`);

    /** @param {string} field @param {string} key */
    async function leaf(field, key) {
      const bytes = proof[field] === null ? null : fromBase64(proof[field]);
      await checkPath(summary.trustRoot, key, bytes, proof[`${field}_path`]);
      return bytes && unpack(bytes);
    }

    const standing = await leaf("standing", `${role}/${address}`);
    // Nodes of the first release send no path, but they cannot have run a chain that began on later rules.
    const hasPath = "supplement_path" in proof || chain.firstRules > 1;
    const second = hasPath ? await leaf("supplement", `more/${role}/${address}`) : null;
    const [[segments, partners, ...sums], call_offs, newest] = standing ?? BLANK_STANDING;
    const [counterparties, fees_paid, open_orders, open_value, overdue_orders, overdue_value] = sums;
    const totals = { counterparties, fees_paid, call_offs, open_orders, open_value, overdue_orders, overdue_value };
    const epochs = await chainOfEpochs(newest, proof.epochs);
    const supplement = second ?? (standing ? null : BLANK_SUPPLEMENT);
    const history = supplement?.imported && fromBase64(proof.imported ?? "");
    need(
      !history || equal(await sha256(history), supplement.imported[2]),
      "the imported history is altered or left out",
    );
    const imported = history ? unpack(history).epochs : [];
    return { proof, chain, summary, address, name, role, segments, partners, totals, epochs, supplement, imported };
  });

/**
 * Refuse unless `path` shows that `key` has `value` in the trie, or is absent if `value` is null.
 * @param {Uint8Array} root @param {string} key @param {Uint8Array | null} value @param {string[]} path
 */
async function checkPath(root, key, value, path) {
  const keyHash = await sha256(utf8(key));
  let expected = root;
  for (const [depth, node] of path.slice(0, 64).map(fromBase64).entries()) {
    need(equal(await sha256(node), expected), "the path does not lead from the trust root");
    if (node[0] === 0) {
      let found = null;
      for (let at = 1; at < node.length; at += 64) {
        if (equal(node.subarray(at, at + 32), keyHash)) found = toHex(node.subarray(at + 32, at + 64));
      }
      return need(found === (value && toHex(await sha256(value))), "the record is not the one under the trust root");
    }
    const start = 1 + 32 * Number.parseInt(toHex(keyHash)[depth], 16);
    expected = node.subarray(start, start + 32);
  }
  need(false, "the path ends before it reaches a record");
}

/** @param {Epoch} newest @param {string[]} closed */
async function chainOfEpochs(newest, closed) {
  need(closed.length <= MAX_EPOCHS, "it lists too many epochs");
  const epochs = [newest];
  for (const encoded of closed.map(fromBase64)) {
    const [number, , earlier] = epochs[epochs.length - 1];
    need(equal(await sha256(encoded), earlier), `the epoch before ${number} is altered or left out`);
    epochs.push(unpack(encoded));
  }
  // A node sends none of the closed epochs, or as many as it may.
  if (closed.length % MAX_EPOCHS) epochsSince(epochs, 0);
  return epochs;
}

/** Refuses unless none from `first` on can be missing. @param {Epoch[]} epochs @param {number} first */
export function epochsSince(epochs, first) {
  const [oldest, , earlier] = epochs[epochs.length - 1];
  need(!earlier.length || oldest <= first, `it leaves out the epochs before ${oldest}`);
  return epochs.filter(([number]) => number >= first);
}

/** The sum of one column over the rows that match. @param {Row[]} rows @param {number} column @param {Pick<Counts, "category" | "band">} wanted */
export const total = (rows, column, { category, band }) =>
  rows.reduce(
    (sum, row) => sum + ((category ?? row[0]) === row[0] && (band ?? row[1]) === row[1] ? Number(row[column]) : 0),
    0,
  );

/** The counts that a record gives under a question. @param {ProvedRecord} record @param {Question} question @returns {Counts} */
export function countsOf({ address, name, role, chain, summary, supplement, ...record }, question) {
  const { price, from_epoch, to_epoch } = question;
  const unknown = Object.keys(question).find((each) => !QUESTION.includes(each));
  if (unknown) throw new KeptwordError("unknown_parameter", `a proved score takes no "${unknown}"`);
  if ((question.role ?? role) !== role) throw new KeptwordError("bad_role", `this is a ${role}'s record`);
  const band = price == null ? (question.band ?? null) : chain.bandEdges.filter((edge) => edge <= price).length;
  const isBand = band === null || (Number.isInteger(band) && band >= 0 && band <= chain.bandEdges.length);
  if (!isBand || (price != null && (question.band != null || !Number.isSafeInteger(price) || price < 0))) {
    throw new KeptwordError(
      "bad_band",
      `give a price in cents or a band from 0 to ${chain.bandEdges.length}, not both`,
    );
  }
  const [first, last] = [from_epoch ?? 0, to_epoch ?? Infinity];
  if (!(first <= last)) throw new KeptwordError("bad_epochs", `from_epoch ${first} lies after to_epoch ${last}`);
  const wanted = { category: question.category ?? null, band };
  /** @param {Epoch[]} epochs */
  const inRange = (epochs) => epochs.flatMap(([number, cells]) => (first <= number && number <= last ? cells : []));
  /** @param {Row[]} rows */
  const tally = (rows) => ({ n: total(rows, 2, wanted), k: total(rows, 3, wanted) });
  const rows = (from_epoch ?? to_epoch) == null ? record.segments : inRange(epochsSince(record.epochs, first));
  const { n, k } = tally(rows);
  const excused = (supplement?.excused ?? []).filter((/** @type {Row} */ row) => first <= row[2] && row[2] <= last);
  return {
    ...{ address, name, role, ...wanted, n, k, trust: (k + 1) / (n + 2), excused: total(excused, 3, wanted) },
    imported: tally(inRange(record.imported)),
    ...record.totals,
    ...(supplement && {
      unsettled_orders: supplement.unsettled[0],
      unsettled_value: supplement.unsettled[1],
      references: supplement.references[0],
    }),
    epoch: Math.floor(summary.marketTime / chain.epochSeconds),
    height: summary.height,
  };
}

/** @template {Counts} T @param {ProvedRecord} record @param {T} answer @returns {T & Verified} */
export function stamped({ chain, summary, proof }, answer) {
  // Without the path, an honest proof from before the upgrade looks like a later one that hides the leaf.
  const unproved = "supplement_path" in proof ? [] : ["excused", "imported"];
  const proved = Object.keys(answer).filter((name) => !unproved.includes(name));
  return { ...answer, verified: true, proof: { ...facts(chain, summary, proved), unproved } };
}
