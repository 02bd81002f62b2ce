// Loading, making and forgetting a key, and what to do with one that cannot sign yet.

import { session } from "../app/session.js";
import { element } from "../parts/dom.js";
import { money } from "../parts/format.js";
import { aside, card, columns, copyable } from "../parts/layout.js";
import { memberHref, nameLink } from "../parts/links.js";
import { notice } from "../parts/notices.js";
import { action, complaining, labelledInput, openDialog } from "./forms.js";
import { forgetKey, loadKey, makeKey } from "./keyring.js";

const MAX_KEY_FILE_BYTES = 16_384;

export function cannotSign() {
  const explanation = notice(
    "This page cannot sign at this address",
    "Browsers offer their cryptography only over https, or on your own machine. Ask the node's operator for an " +
      "https address, or take your steps with the command line. If you can log in to the node's host, run this " +
      "and open http://127.0.0.1:7700 instead:",
  );
  explanation.append(copyable(`ssh -L 7700:127.0.0.1:${location.port || 80} ${location.hostname}`, "command"));
  return explanation;
}

export function keyChoices(onChange) {
  const file = element("input", { type: "file", required: true });
  const passphrase = element("input", { type: "password", autocomplete: "off" });
  const remember = element("input", { type: "checkbox" });
  async function load() {
    const [chosen] = file.files;
    if (chosen.size > MAX_KEY_FILE_BYTES) throw new Error("this file is too large to be a key file");
    await loadKey(await chosen.text(), passphrase.value, remember.checked);
    await onChange();
  }
  return columns(
    card(
      "Load your key",
      aside("The file is read in this browser, and is sent nowhere."),
      complaining(
        load,
        [
          labelledInput("Key file", file),
          labelledInput("Passphrase, if it has one", passphrase),
          element("label.check", remember, "Remember it, for every page of this site"),
        ],
        element("button.primary", "Load the key"),
      ),
    ),
    card(
      "Or make a new one",
      aside(
        "It stays in this browser, and cannot be copied out. The admins then admit it. " +
          "If you clear this site's data the key is gone, and only the admins can give your account another.",
      ),
      complaining(() => makeKey().then(onChange), [], element("button", "Make a key")),
    ),
  );
}

export function keyInUse({ key, origin, isStored, account, replacedFor }, onChange) {
  const forget = () => forgetKey().then(onChange);
  const button = action("Forget this key", () => (origin === "made" ? confirmLoss(forget) : forget()));
  if (!account) return [replacedFor ? replaced(replacedFor, button) : notAdmitted(key.address, button)];
  const { name, roles, balance, suspended } = account;
  return [
    element(
      "div.signer",
      element(
        "p",
        ["You are ", nameLink(memberHref(name), name), roles.length > 0 && ` (${roles.join(", ")})`],
        `, with a balance of ${money(balance)}. `,
        element("small", isStored ? "This browser remembers the key." : "The key is kept until you leave."),
      ),
      button,
    ),
    suspended && element("p.warning", "You are suspended. You can still finish your orders and move your money."),
    !session.maySend && element("p.warning", "Your token only reads. To take a step, sign in with the scope “send”."),
  ];
}

function notAdmitted(address, button) {
  return card(
    "This key is no member's yet",
    element("p", "Send its public half to the admins. This page goes on by itself once they have admitted it."),
    element("p", copyable(address, "public key")),
    aside(
      ["They run ", element("code", "keptword members add NAME --role ROLE --address KEY"), ", or "],
      [element("code", "keptword members replace-key NAME KEY"), " if you have an account already."],
    ),
    element("div.actions", button),
  );
}

function replaced(name, button) {
  const words = element("p", element("bdi", name), " now signs with another key. Forget this one, and load that.");
  return card("This key has been replaced", words, element("div.actions", button));
}

function confirmLoss(forget) {
  const dialog = openDialog("Destroy the only copy?");
  dialog.fill(
    complaining(
      () => forget().then(dialog.close),
      element("p", "This key exists only in this browser. Without it you cannot act until the admins replace it."),
      [action("Keep it", dialog.close), element("button.primary", "Destroy the key")],
    ),
  );
}
