// The search box: a combobox that offers matches as one types.

import { element } from "../parts/dom.js";
import { hitHref, hitKind, memberHref } from "../parts/links.js";
import { get, queryString } from "./api.js";
import { session } from "./session.js";

const TYPING_PAUSE_MS = 200;
const MAX_SUGGESTIONS = 8;

export function startSearchBox(form) {
  const input = form.querySelector("input");
  const list = form.querySelector("ul");
  let hits = [];
  let chosen = -1;
  let timer, asking;

  function show(newHits) {
    hits = newHits;
    list.replaceChildren(
      ...hits.map((hit, index) =>
        element(
          "li",
          { id: `suggestion-${index}`, role: "option", onclick: () => go(hitHref(hit)) },
          element("bdi", hit.label),
          element("small", hitKind(hit)),
        ),
      ),
    );
    list.hidden = !hits.length;
    input.ariaExpanded = String(!list.hidden);
    choose(-1);
  }

  function choose(index) {
    chosen = index;
    [...list.children].forEach((option, each) => (option.ariaSelected = String(each === index)));
    if (index < 0) input.removeAttribute("aria-activedescendant");
    else input.setAttribute("aria-activedescendant", list.children[index].id);
  }

  function stopAsking() {
    clearTimeout(timer);
    asking?.abort();
  }

  function close() {
    stopAsking();
    show([]);
  }

  function go(href) {
    close();
    input.value = "";
    location.assign(href);
  }

  async function suggest() {
    const { signal } = (asking = new AbortController());
    // The results page explains a failure. Here it only means that there is nothing to offer.
    const answer = await get("search", { q: input.value.trim() }, signal).catch(() => ({ results: [] }));
    if (!signal.aborted) show(answer.results.slice(0, MAX_SUGGESTIONS));
  }

  input.addEventListener("input", () => {
    stopAsking();
    choose(-1);
    if (input.value.trim() && !session.isStranger) timer = setTimeout(suggest, TYPING_PAUSE_MS);
    else close();
  });
  input.addEventListener("keydown", (event) => {
    if (!hits.length) return;
    if (event.key === "ArrowDown") choose((chosen + 1) % hits.length);
    else if (event.key === "ArrowUp") choose((chosen > 0 ? chosen : hits.length) - 1);
    else if (event.key === "Escape") close();
    else return;
    event.preventDefault();
  });
  input.addEventListener("blur", close);
  // Keeps the focus in the box, or the list would close before the click lands.
  list.addEventListener("mousedown", (event) => event.preventDefault());
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const q = input.value.trim();
    if (q && session.isStranger) go(memberHref(q));
    else if (q) go(chosen >= 0 ? hitHref(hits[chosen]) : `#/search${queryString({ q })}`);
  });
  addEventListener("keydown", (event) => {
    if (event.key !== "/" || event.ctrlKey || event.metaKey || event.target.matches?.("input, select, dialog *"))
      return;
    event.preventDefault();
    input.focus();
  });
}
