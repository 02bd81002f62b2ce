// Follows the chain. The node is asked for something only after it announces a block, and never by a hidden tab.

import { listenForBlocks } from "./announcements.js";
import { get } from "./api.js";
import { session } from "./session.js";

const ACTIVE_GAP_MS = 1000;
const IDLE_GAP_MS = 15_000;
const IDLE_AFTER_MS = 60_000;
const REST_PER_WORK = 5;
const FIRST_RETRY_MS = 500;
const LAST_RETRY_MS = 15_000;

/** The node's last status, and the error if the last request for it failed. It fires "change". */
export const chain = Object.assign(new EventTarget(), { status: null, problem: null });

let announceChain;
export const chainKnown = new Promise((resolve) => (announceChain = resolve));

let refreshPage, stream, retryTimer, refreshTimer, statusAt;
let retryMs = FIRST_RETRY_MS;
let lastInputAt = 0;
let lastRefresh = { endedAt: -Infinity, tookMs: 0 };
let isRefreshing = false;
let isStale = false;

export function startLive(onChange) {
  refreshPage = onChange;
  for (const type of ["pointerdown", "pointermove", "keydown", "wheel"]) {
    addEventListener(type, noteInput, { passive: true });
  }
  // A browser allows one host about six connections, which forgotten tabs would use up.
  document.addEventListener("visibilitychange", () => (document.hidden ? disconnect() : reconnect()));
  reconnect();
}

/** Market time now, in Unix seconds. */
export function marketNow() {
  const { market_time, pinned_clock } = chain.status;
  return market_time + (pinned_clock ? 0 : Math.floor((Date.now() - statusAt) / 1000));
}

export const isIdle = () => performance.now() - lastInputAt > IDLE_AFTER_MS;

export async function reconnect() {
  disconnect();
  await refresh();
  if (document.hidden || stream || chain.problem) return;
  // If the node has no stream to spare, this amounts to slow polling.
  stream = listenForBlocks(noteBlock, retryLater);
}

function noteBlock(height) {
  retryMs = FIRST_RETRY_MS;
  if (height <= chain.status.height) return;
  isStale = true;
  schedule();
}

/** A node that hangs leaves its stream open, so a request that got no answer is the only sign. */
export async function checkNode() {
  if (chain.problem) return;
  await readStatus();
  if (chain.problem) retryLater();
}

function disconnect() {
  stream?.close();
  clearTimeout(retryTimer);
  clearTimeout(refreshTimer);
  stream = null;
}

function retryLater() {
  disconnect();
  if (!document.hidden) retryTimer = setTimeout(reconnect, retryMs);
  retryMs = Math.min(2 * retryMs, LAST_RETRY_MS);
}

function noteInput() {
  const wasIdle = isIdle();
  lastInputAt = performance.now();
  if (wasIdle) schedule();
}

function schedule() {
  if (!isStale || isRefreshing || !stream) return;
  const restMs = Math.max(ACTIVE_GAP_MS, REST_PER_WORK * lastRefresh.tookMs);
  const gapMs = isIdle() ? IDLE_GAP_MS : Math.min(restMs, IDLE_GAP_MS);
  clearTimeout(refreshTimer);
  refreshTimer = setTimeout(refresh, lastRefresh.endedAt + gapMs - performance.now());
}

async function refresh() {
  const startedAt = performance.now();
  isRefreshing = true;
  isStale = false;
  await readStatus();
  if (chain.problem) retryLater();
  else await refreshPage();
  isRefreshing = false;
  lastRefresh = { endedAt: performance.now(), tookMs: performance.now() - startedAt };
  schedule();
}

async function statusOrItsPublicPart() {
  if (session.isKnown && !session.isStranger) return get("status");
  const about = await get("about");
  const [isStranger, maySend] = [!about.scopes.includes("read"), about.scopes.includes("send")];
  Object.assign(session, { isKnown: true, isPrivate: about.private, isStranger, maySend });
  return session.isStranger ? about : get("status");
}

async function readStatus() {
  try {
    const status = await statusOrItsPublicPart();
    // A devnet was reset under this tab, so its bands and categories may differ.
    if (chain.status && chain.status.genesis_hash !== status.genesis_hash) location.reload();
    Object.assign(chain, { status, problem: null });
    statusAt = Date.now();
    announceChain();
  } catch (problem) {
    // The node has been made private under this tab.
    if (problem.code === "token_needed") location.reload();
    chain.problem = problem;
  }
  chain.dispatchEvent(new Event("change"));
}
