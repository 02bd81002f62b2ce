// What surrounds every page: the height, the warning that the node is away, the theme and the footer.

import { element } from "../parts/dom.js";
import { count, moment, sentence } from "../parts/format.js";
import { skeleton } from "../parts/notices.js";
import { chain, reconnect } from "./live.js";
import { withStorage } from "./session.js";

const THEME = "keptword.theme";
const byId = (id) => document.getElementById(id);

export function startFrame() {
  byId("content").replaceChildren(skeleton());
  // Followed as a link, it would replace the route.
  byId("skip").addEventListener("click", (event) => {
    event.preventDefault();
    byId("content").focus();
  });
  chain.addEventListener("change", showChain);
  startTheme(byId("theme"));
}

function showChain() {
  const { status, problem } = chain;
  byId("pulse").textContent = problem ? "Offline" : `Block ${count(status.height)}`;
  byId("pulse").className = problem ? "bad" : status.ready ? "good" : "warn";
  showTrouble(troubleInWords(status, problem));
  if (!status) return;
  const clock = status.pinned_clock && `market time pinned at ${moment(status.market_time)}`;
  const facts = [status.chain_id, status.node, status.version && `Keptword ${status.version}`, clock];
  byId("about").textContent = facts.filter(Boolean).join(" · ");
}

function troubleInWords(status, problem) {
  if (!problem)
    return status.ready ? "" : "This node is catching up with the others, so what it shows may be old.";
  const cause = problem.code === "unreachable" ? "The node cannot be reached." : sentence(problem.message);
  return `${cause} ${status ? `This page stands at block ${count(status.height)}. ` : ""}It will keep trying.`;
}

function showTrouble(words) {
  const banner = byId("trouble");
  // An alert is read aloud whenever it is written.
  if (words === (banner.firstChild?.textContent ?? "")) return;
  const retry = element("button", { type: "button", onclick: reconnect }, "Try now");
  banner.replaceChildren(...(words ? [element("span", words), retry] : []));
}

function startTheme(button) {
  const system = matchMedia("(prefers-color-scheme: dark)");
  let chosen = withStorage(() => localStorage.getItem(THEME));
  const isDark = () => (chosen ? chosen === "dark" : system.matches);
  const apply = () => {
    document.documentElement.dataset.theme = isDark() ? "dark" : "light";
    button.ariaPressed = String(isDark());
  };
  button.addEventListener("click", () => {
    // Choosing what the system has goes back to following the system.
    chosen = isDark() !== system.matches ? null : isDark() ? "light" : "dark";
    withStorage(() => (chosen ? localStorage.setItem(THEME, chosen) : localStorage.removeItem(THEME)));
    apply();
  });
  system.addEventListener("change", apply);
  apply();
}
