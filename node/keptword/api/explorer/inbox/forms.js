// The dialogs, forms and fields in which a member says what to sign.

import { get, path } from "../app/api.js";
import { sha256, toHex } from "../js/bytes.js";
import { element } from "../parts/dom.js";
import { parseMoney, sentence } from "../parts/format.js";

const MAX_EVIDENCE_BYTES = 100_000_000;

export const action = (label, onclick, look = "") => element(`button.${look}`, { type: "button", onclick }, label);
export const labelledInput = (label, control) => element("label", element("span", label), control);

/** It lies outside every region, so a new block cannot change or close what is being read. */
export function openDialog(title) {
  const heading = element("h2", { id: "dialog-title", tabindex: -1 }, title);
  const dialog = element("dialog.step", { "aria-labelledby": heading.id, onclose: () => dialog.remove() }, heading);
  document.body.append(dialog);
  dialog.showModal();
  return {
    close: () => dialog.close(),
    /** The focus goes to the heading, so that a key held down cannot press the next screen's button. */
    fill(...content) {
      dialog.replaceChildren(heading, ...content);
      heading.focus();
      // What became of a transaction must be told, even if the dialog was closed while it was on its way.
      if (!dialog.isConnected) document.body.append(dialog);
      if (!dialog.open) dialog.showModal();
    },
  };
}

/** A form that runs `submit` once at a time, and shows why it failed. */
export function complaining(submit, content, buttons) {
  const complaint = element("p.alarm", { role: "alert" });
  const controls = element("fieldset", content, complaint, element("div.actions", buttons));
  async function onsubmit(event) {
    event.preventDefault();
    if (controls.disabled) return;
    complaint.textContent = "";
    controls.disabled = true;
    try {
      await submit();
    } catch (error) {
      complaint.textContent = sentence(error.detail ?? error.message);
    }
    controls.disabled = false;
    if (complaint.textContent) event.submitter?.focus();
  }
  return element("form.asks", { onsubmit }, controls);
}

// A field is `{label, control, read}`. `read` gives the argument, or undefined to leave it out.

function field(label, attributes, parse) {
  const control = element("input", { autocomplete: "off", required: true, ...attributes });
  return { label, control, read: () => (control.value === "" ? undefined : parse(control.value, control)) };
}

export const textField = (label, required = true) => field(label, { type: "text", required }, (text) => text);

export function moneyField(label) {
  return field(label, { type: "text", inputmode: "decimal" }, (text) => {
    const cents = parseMoney(text);
    if (cents === null) throw new Error(`“${text}” is no amount. Write it like 120 or 1200.50`);
    return cents;
  });
}

export function timeField(label, required = true) {
  return field(`${label} (UTC)`, { type: "datetime-local", required, max: "9999-12-31T23:59" }, (text) =>
    Math.floor(Date.parse(`${text}Z`) / 1000),
  );
}

export function memberField(label, required = true) {
  const addressOf = async (who) => (await get(path`accounts/${who.trim()}`)).address;
  return field(label, { type: "text", required, placeholder: "Name or address" }, addressOf);
}

export function evidenceField() {
  return field("A document, if any. Only its fingerprint is sent.", { type: "file", required: false }, hashOfFile);
}

async function hashOfFile(name, { files: [file] }) {
  if (file.size > MAX_EVIDENCE_BYTES) throw new Error("a document may have 100 MB at most");
  return toHex(await sha256(new Uint8Array(await file.arrayBuffer())));
}

/** Nothing is chosen beforehand, so that nobody signs a default. `options` is a list of `[value, label]`. */
export function choiceField(label, options) {
  const choices = [["", "Choose"], ...options].map(([value, text]) => element("option", { value }, text));
  const control = element("select", { required: true }, choices);
  return { label, control, read: () => control.value };
}
