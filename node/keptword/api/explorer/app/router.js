// Shows the page that the address names. A change of the query alone keeps the page, and with it the focus.

import { element } from "../parts/dom.js";
import { notice } from "../parts/notices.js";
import { session } from "./session.js";
import { askForToken } from "./sign-in.js";
import { View } from "./view.js";

let pages, view;

export function startRouter(table) {
  pages = table;
  addEventListener("hashchange", route);
  // The browser would scroll back before the page has loaded again.
  history.scrollRestoration = "manual";
  addEventListener("click", () => history.replaceState({ scrollY }, ""), { capture: true });
  route();
}

export const refreshPage = () => view?.refresh();

function route() {
  const [, path, query] = location.hash.match(/^#?\/?([^?]*?)\/?(?:\?(.*))?$/s);
  if (view?.path === path) return view.follow(query);

  const isFirst = !view;
  view?.close();
  view = new View(path, query);
  const { page, subject } = lookUp(path);
  const content = document.getElementById("content");
  content.replaceChildren(element("div.page", page.build(view, subject)));
  for (const link of document.querySelectorAll("#sections a")) {
    link.ariaCurrent = link.hash === `#/${page.section}` ? "page" : null;
  }
  if (!isFirst) {
    scrollTo(0, 0);
    // A screen reader then starts at the new page's heading.
    const heading = content.querySelector("h1");
    heading.tabIndex = -1;
    heading.focus({ preventScroll: true });
    scrollBack(view, history.state?.scrollY);
  }
}

async function scrollBack(opened, top) {
  await opened.settled();
  if (top && view === opened) scrollTo(0, top);
}

function lookUp(path) {
  const [kind, subject, ...extra] = path.split("/");
  const page = extra.length ? null : pages.get(subject === undefined ? kind : `${kind}/*`);
  if (page && session.isStranger && !page.isPublic) return { page: { build: privatePage, section: null } };
  try {
    if (page) return { page, subject: decodeURIComponent(subject ?? "") };
  } catch {
    // The link was cut off in the middle of an escape.
  }
  return { page: { build: missingPage, section: null } };
}

function privatePage(view) {
  const explanation = notice("This page needs a token", "Sellers' scores are open to all. Purchases are not.");
  explanation.append(element("button", { type: "button", onclick: askForToken }, "Sign in"));
  return [view.heading("Private"), explanation];
}

function missingPage(view) {
  const home = element("a", { href: "#/" }, "the rankings");
  return [
    view.heading("No such page"),
    notice("This link leads nowhere", "It may have been cut short. Try the search box, or ", home, "."),
  ];
}
