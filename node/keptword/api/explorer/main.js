// Names the pages, and starts the explorer.

import { startFrame } from "./app/frame.js";
import { chainKnown, startLive } from "./app/live.js";
import { refreshPage, startRouter } from "./app/router.js";
import { startSearchBox } from "./app/search-box.js";
import { startSignIn } from "./app/sign-in.js";
import { blockPage, blocksPage } from "./pages/blocks.js";
import { contractPage, contractsPage } from "./pages/contracts.js";
import { inboxPage } from "./pages/inbox.js";
import { memberPage } from "./pages/member.js";
import { membersPage } from "./pages/members.js";
import { orderPage } from "./pages/order.js";
import { ordersPage } from "./pages/orders.js";
import { rankingsPage } from "./pages/rankings.js";
import { searchPage } from "./pages/search.js";
import { transactionPage, transactionsPage } from "./pages/transactions.js";
import { validatorsPage } from "./pages/validators.js";

// Links to these paths are shared, so none may be renamed. A "*" stands for one name, id or height.
// A private node shows a stranger only those that are public.
const PAGES = new Map([
  ["", { build: rankingsPage, section: "", isPublic: true }],
  ["inbox", { build: inboxPage, section: "inbox" }],
  ["orders", { build: ordersPage, section: "orders" }],
  ["order/*", { build: orderPage, section: "orders" }],
  ["members", { build: membersPage, section: "members" }],
  ["member/*", { build: memberPage, section: "members", isPublic: true }],
  ["blocks", { build: blocksPage, section: "blocks" }],
  ["block/*", { build: blockPage, section: "blocks" }],
  ["txs", { build: transactionsPage, section: "txs" }],
  ["tx/*", { build: transactionPage, section: "txs" }],
  ["contracts", { build: contractsPage, section: "contracts" }],
  ["contract/*", { build: contractPage, section: "contracts" }],
  ["validators", { build: validatorsPage, section: "validators" }],
  ["search", { build: searchPage, section: null }],
]);

startFrame();
startSearchBox(document.getElementById("search"));
startLive(refreshPage);
await chainKnown;
startSignIn(document.getElementById("session"));
startRouter(PAGES);
