// Who a member is. What a shopper must know stands under its name, and the rest at the foot of the page.

import { session } from "../app/session.js";
import { element } from "../parts/dom.js";
import { money } from "../parts/format.js";
import { card, copyable, facts } from "../parts/layout.js";
import { link, ordersHref } from "../parts/links.js";
import { lookalikeWarning } from "../parts/lookalikes.js";

export function accountWarnings({ name, looks_like, suspended }) {
  return [
    lookalikeWarning(name, looks_like),
    suspended && element("p.warning", "This member is suspended, and can take on no new orders."),
  ];
}

export function accountCard({ name, address, key, roles, balance }) {
  return card(
    "Account",
    facts({
      Roles: roles.join(", ") || "none",
      Balance: !session.isStranger && money(balance),
      Orders: !session.isStranger && link(ordersHref({ party: name }), "All orders"),
      Address: copyable(address, "address"),
      "Now signs with": key !== address && copyable(key, "key"),
    }),
  );
}
