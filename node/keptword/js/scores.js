// The scores that follow from a proved record. They must equal those of the Python package `keptword.trust`.
/** @import { Chain, Counts, ProofOptions, ProvedRecord, Question, Row } from "./types.js" */
import { KeptwordError } from "./errors.js";
import { countsOf, epochsSince, stamped, total, verifyRecord } from "./record.js";

const VOTE = 1000;
const REFERENCES_A_WEEK = 3;
const MAX_WEIGHTS = 520;

/** @param {number[]} numbers */
const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);

/**
 * The score that `proof` shows for `account`, under any filter or discount.
 * @param {any} proof @param {Chain} chain @param {string} account @param {Question & ProofOptions} options
 */
export async function verifyReputation(proof, chain, account, { maxAgeSeconds, ...question } = {}) {
  return reputationOf(await verifyRecord(proof, chain, account, { role: question.role, maxAgeSeconds }), question);
}

/** @param {ProvedRecord} record @param {Question} question */
export function reputationOf(record, question = {}) {
  const counts = countsOf(record, question);
  const { category, band } = counts;
  const scores = record.supplement
    ? { guarded: guarded(record, record.supplement, category, band ?? 0), guarded_method: 2 }
    : { guarded: firstGuarded(record, category, band ?? 0), guarded_method: 1 };
  const isDiscounted = (question.discount ?? question.weights ?? question.half_life) != null;
  return stamped(record, { ...counts, ...scores, ...(isDiscounted ? discounted(record, question, counts) : {}) });
}

/**
 * docs/trust.md gives the reason for each term.
 * @param {ProvedRecord} record @param {Record<string, any>} supplement @param {string | null} category @param {number} band
 */
function guarded({ totals }, supplement, category, band) {
  const [credits, blames] = /** @type {number[][]} */ (supplement.votes);
  const inCategory = supplement.categories.find((/** @type {unknown[]} */ row) => row[0] === category);
  const [creditsHere, blamesHere] = category === null ? supplement.votes : (inCategory?.slice(1) ?? [[], []]);
  const [credit, allCredit] = [sum(creditsHere.slice(band)) / VOTE, sum(credits) / VOTE];
  const references = Math.max(supplement.references[0] - REFERENCES_A_WEEK, 0);
  const ceiling = 0.5 + (0.5 * references) / (references + 200);
  let score = 1 / 3 + ((ceiling - 1 / 3) * credit) / (credit + 3);

  const allBlame = sum(blames.map((blame, its) => blame / 2 ** Math.max(band - its, 0)));
  score /= 1 + (4 * Math.max(sum(blamesHere.slice(band)) / (credit + 6), allBlame / (allCredit + 6))) / VOTE;

  const atStake = totals.open_orders + totals.overdue_orders + supplement.unsettled[0];
  const usual = 2 + Math.sqrt(allCredit) / 2;
  const strain = (2 * totals.overdue_orders + Math.max(totals.open_orders - usual, 0)) / usual;
  const allowance = 0.5 + (1.9 * references) / Math.sqrt(references + 60);
  return score / (1 + strain + Math.max(atStake - allowance, 0) / (allowance + 1));
}

/** All that rules 1 can prove. @param {ProvedRecord} record @param {string | null} category @param {number} band */
function firstGuarded({ segments, partners, totals }, category, band) {
  /** @param {number} count @param {Row[]} rows */
  const rule = (count, rows) => (count + 1) / (count + 3 * sum(rows.map(([, , n, k]) => n - k)) + 3);
  const here = segments.filter((row) => row[1] >= band && (category ?? row[0]) === row[0]);
  const partnersHere = Math.min(sum(here.map((row) => row[4])), sum(partners.slice(band)));
  const allowance = 2 + Math.sqrt(sum(partners)) / 2;
  const atRisk = 3 * totals.overdue_orders + Math.max(0, totals.open_orders - allowance);
  return (Math.min(rule(partnersHere, here), rule(sum(partners), segments)) * allowance) / (allowance + atRisk);
}

/** @param {ProvedRecord} record @param {Question} question @param {Counts} counts */
function discounted(record, { discount: scheme, weights: given, half_life, from_epoch, to_epoch }, counts) {
  if ((scheme !== "pooled" && scheme !== "averaged") || (given == null) === (half_life == null)) {
    throw new KeptwordError(
      "bad_discount",
      "a discount is pooled or averaged, and takes either weights or a half_life",
    );
  }
  const last = to_epoch ?? counts.epoch;
  const tallies = epochsSince(record.epochs, from_epoch ?? last + 1 - (given?.length ?? MAX_WEIGHTS))
    .map(([number, cells]) => ({ number, n: total(cells, 2, counts), k: total(cells, 3, counts) }))
    .filter(({ number, n }) => n && number <= last);
  // Empty epochs from before the first outcome would pull every newcomer towards 1/2.
  const first = from_epoch ?? (given ? last + 1 - given.length : (tallies.at(-1)?.number ?? last));
  const length = last + 1 - first;
  if (!(length >= 1 && length <= MAX_WEIGHTS)) {
    throw new KeptwordError("bad_epochs", `a discount spans 1 to ${MAX_WEIGHTS} epochs`);
  }
  if (half_life != null && !(half_life > 0 && half_life < Infinity)) {
    throw new KeptwordError("bad_half_life", "the half-life must be a number of epochs above 0");
  }
  const raw = given ?? Array.from({ length }, (_, at) => 0.5 ** ((length - 1 - at) / Number(half_life)));
  const whole = sum(raw);
  if (raw.length !== length || !raw.every((weight) => weight >= 0) || !(whole > 0 && whole < Infinity)) {
    throw new KeptwordError("bad_weights", `give ${length} finite weights that are not negative, and not all zero`);
  }
  const weights = raw.map((weight) => weight / whole);
  /** @param {(n: number, k: number) => number} term */
  const weighted = (term) =>
    sum(
      weights.map((weight, at) => {
        const { n, k } = tallies.find(({ number }) => number === first + at) ?? { n: 0, k: 0 };
        return weight * term(n, k);
      }),
    );
  return {
    discounted:
      scheme === "pooled" ? weighted((_, k) => k + 1) / weighted((n) => n + 2) : weighted((n, k) => (k + 1) / (n + 2)),
    discount: { scheme, first_epoch: first, last_epoch: last, weights },
  };
}
