// The button and the dialog with which a visitor to a private node gives a token, or gives it up.

import { element } from "../parts/dom.js";
import { sentence } from "../parts/format.js";
import { get } from "./api.js";
import { hasToken, session, useToken } from "./session.js";

export function startSignIn(button) {
  button.hidden = !session.isPrivate;
  button.textContent = hasToken() ? "Sign out" : "Sign in";
  button.addEventListener("click", () => (hasToken() ? useToken(null) : askForToken()));
  document.documentElement.classList.toggle("stranger", session.isStranger);
  if (session.isStranger) document.querySelector("#search input").placeholder = "A seller's exact name";
}

export function askForToken() {
  const input = element("input", { type: "password", required: true, autocomplete: "off" });
  const complaint = element("p.alarm", { role: "alert" });
  async function submit(event) {
    event.preventDefault();
    complaint.textContent = await signIn(input.value.trim());
  }
  const dialog = element(
    "dialog",
    { "aria-labelledby": "sign-in-title", onclose: () => dialog.remove() },
    element(
      "form",
      { onsubmit: submit },
      element("h2", { id: "sign-in-title" }, "Sign in"),
      element("p", "This node shows orders, buyers and balances only to those who have a token from its operator."),
      element("label", "Token", input),
      complaint,
      element(
        "div",
        element("button", { type: "button", onclick: () => dialog.close() }, "Cancel"),
        element("button", "Use this token"),
      ),
    ),
  );
  document.body.append(dialog);
  dialog.showModal();
}

/** Why it failed, or nothing. */
async function signIn(token) {
  if (!/^[!-~]+$/.test(token)) return "That is not a token. Copy it again.";
  try {
    const { scopes } = await get("about", {}, null, token);
    if (!scopes.includes("read")) return "This token lacks the scope “read”.";
  } catch (problem) {
    return sentence(problem.message);
  }
  return useToken(token) ? "" : "This browser blocks site data, so it cannot keep a token.";
}
