// The validators' health, as this node sees it.

import { get } from "../app/api.js";
import { chain, isIdle } from "../app/live.js";
import { element } from "../parts/dom.js";
import { count, duration, moment, percent, plural, shortId } from "../parts/format.js";
import { aside, card, copyable, facts, figures, lead, pageHead, tag } from "../parts/layout.js";
import { table } from "../parts/table.js";

// A validator can fail without any block being made, so this page alone has to ask.
const POLL_MS = 2000;
const IDLE_POLL_MS = 15_000;
const ENGINES = { embedded: "Embedded", cometbft: "CometBFT" };

const keyOf = ({ key }) => element("code", { title: key }, shortId(key));
const nameOf = ({ name }) => element("bdi", name);

export function validatorsPage(view) {
  async function poll() {
    if (view.closed.aborted) return;
    if (!document.hidden && !chain.problem) await view.refresh();
    setTimeout(poll, isIdle() ? IDLE_POLL_MS : POLL_MS);
  }
  setTimeout(poll, POLL_MS);
  return [
    pageHead(view.heading("Validators"), lead("As this node sees them. Another node may have other links.")),
    view.region({
      async load(query, signal) {
        const health = await get("validators", {}, signal);
        return { health, lastBlockMs: chain.status.time_ms };
      },
      draw: ({ health }) =>
        element("div.page", verdict(health), members(health), evidence(health), settings()),
    }),
  ];
}

function verdict({ validators, syncing, height, engine }) {
  const powerOf = (some) => some.reduce((sum, { power }) => sum + power, 0);
  const online = validators.filter((validator) => validator.online);
  const [power, total] = [powerOf(online), powerOf(validators)];
  let state = [tag("healthy", "good"), "Every validator is online."];
  if (power < total)
    state = [tag("degraded", "warn"), "Some validators are offline. Enough remain to make blocks."];
  if (3 * power <= 2 * total)
    state = [tag("no quorum", "bad"), "Too few validators are online here to make a block."];
  if (syncing) state.push(tag("catching up", "warn"));
  return element(
    "section.card",
    { "aria-label": "Health" },
    element("p.traits", { role: "status" }, state),
    figures({
      Online: [`${online.length} of ${validators.length}`, "validators"],
      "Voting power": [percent(power / total, 0), "over two thirds is needed"],
      Height: [count(height), moment(Math.floor(chain.status.time_ms / 1000))],
      Engine: [ENGINES[engine] ?? engine],
    }),
  );
}

function members({ validators, observers, peers = [], height }) {
  const heights = new Map(peers.map((peer) => [peer.key, peer.height]));
  function reported({ name, key }) {
    const known = name === chain.status.node ? height : heights.get(key);
    return known != null && count(known);
  }
  const columns = [
    { title: "Name", kind: "lead", cell: nameOf },
    { title: "Link", cell: ({ online }) => (online ? tag("online", "good") : tag("offline", "bad")) },
    { title: "Key", cell: keyOf },
    { title: "Power", kind: "number", cell: ({ power }) => count(power) },
    { title: "Newest rules", kind: "number", cell: ({ newest_rules: rules }) => rules != null && count(rules) },
    peers.length > 0 && { title: "Reported height", kind: "number", cell: reported },
  ].filter(Boolean);
  return [
    card("Validator set", table("Validators", columns, validators)),
    observers.length > 0 && card("Observers", table("Observers", [columns[0], columns[2]], observers)),
  ];
}

function evidence({ evidence = [], validators }) {
  const columns = [
    {
      title: "Validator",
      kind: "lead",
      cell: (each) => validators.find(({ key }) => key === each.key)?.name ?? keyOf(each),
    },
    { title: "Vote", cell: ({ kind }) => kind },
    { title: "Height", kind: "number", cell: ({ height }) => count(height) },
    { title: "Round", kind: "number", cell: ({ round }) => count(round) },
  ];
  const explanation = aside(
    `This node holds ${plural(evidence.length, "pair")} of signed votes that contradict each other.`,
  );
  return evidence.length > 0 && card("Double votes", explanation, table("Double votes", columns, evidence));
}

function scheduled({ rules, height, release, supported }) {
  const lack = !supported && [" ", tag(`this node needs Keptword ${release}`, "bad")];
  return [`; version ${rules} from block ${count(height)}`, lack];
}

function settings() {
  const { chain_id, genesis_hash, fee_bps, epoch_seconds, windows, dev, rules, scheduled_rules } = chain.status;
  return card(
    "The market's rules",
    facts({
      Chain: [chain_id, dev && [" ", tag("dev chain", "warn")]],
      Rules: [`Version ${rules}`, scheduled_rules && scheduled(scheduled_rules)],
      Fee: `${fee_bps / 100}% of the price`,
      Epoch: duration(epoch_seconds),
      "Carrier's report": duration(windows.report),
      "Grace period": duration(windows.grace),
      "Buyer's review": duration(windows.review),
      "Arbiter's ruling": duration(windows.ruling),
      "Genesis hash": copyable(genesis_hash, "genesis hash"),
    }),
  );
}
