// Form controls, each bound to one parameter of the page's link. A value equal to `usual` is left out of the link.

import { get } from "../app/api.js";
import { element } from "./dom.js";
import { capital } from "./format.js";

const TYPING_PAUSE_MS = 250;

export const ROLES = ["seller", "buyer", "carrier", "arbiter"];
export const labelled = (values, label = capital) => values.map((value) => [value, label(value)]);

export function controls(label, ...fields) {
  return element(
    "form.controls",
    { "aria-label": label, onsubmit: (event) => event.preventDefault() },
    fields,
  );
}

function field(label, control) {
  control.id = `control-${control.name}-${control.type}`;
  return element("div.field", element("label", { for: control.id }, label), control);
}

/** `options` is a list of `[value, label]`. The returned element's `offer(options)` replaces them. */
export function select(view, name, label, options, usual = "") {
  const control = element("select", {
    name,
    onchange: () => view.set({ [name]: control.value === usual ? null : control.value }),
  });
  let shown;
  function fill() {
    const value = view.query[name] ?? usual;
    // What a link asks for stays visible, even if it is not on offer.
    const all = options.some(([each]) => each === value) ? options : [...options, [value, value]];
    if (shown !== JSON.stringify(all)) {
      control.replaceChildren(...all.map(([each, text]) => element("option", { value: each }, text)));
    }
    shown = JSON.stringify(all);
    control.value = value;
  }
  view.watch(fill);
  const offer = (newOptions) => {
    options = newOptions;
    fill();
  };
  return Object.assign(field(label, control), { offer });
}

export function categorySelect(view) {
  const any = ["", "Any category"];
  const control = select(view, "category", "Category", [any]);
  const loader = view.region({
    load: (query, signal) => get("categories", {}, signal),
    draw: ({ categories }) => control.offer([any, ...labelled(categories.toSorted(collate), String)]),
  });
  loader.hidden = true;
  return [control, loader];
}

const collate = new Intl.Collator("en").compare;

/** A text box or a slider. `attributes` are the input's own. */
export function input(view, name, label, attributes = {}, usual = "") {
  let timer = null;
  function commit() {
    clearTimeout(timer);
    timer = null;
    const value = control.value.trim();
    if (!view.closed.aborted && value !== (view.query[name] ?? usual)) {
      view.set({ [name]: value === usual ? null : value });
    }
  }
  const control = element("input", {
    type: "text",
    name,
    autocomplete: "off",
    autocapitalize: "off",
    spellcheck: "false",
    placeholder: usual,
    ...attributes,
    onchange: commit,
    oninput: () => {
      clearTimeout(timer);
      timer = setTimeout(commit, TYPING_PAUSE_MS);
    },
  });
  view.watch((query) => {
    // Leave alone what is being typed, such as an emptied box or a space before the next word.
    const isTyped = control === document.activeElement && control.value.trim() === (query[name] ?? "");
    if (timer === null && !isTyped) control.value = query[name] ?? usual;
  });
  return field(label, control);
}

/** Radio buttons. `look` is "pills" or "tiles". */
export function choice(view, name, label, options, usual, look = "pills") {
  const buttons = options.map(([value, content]) => {
    const onchange = () => view.set({ [name]: value === usual ? null : value });
    const radio = element("input", { type: "radio", name, value, onchange });
    view.watch((query) => (radio.checked = value === (query[name] ?? usual)));
    return element("label", radio, content);
  });
  return element("fieldset", element("legend", label), element(`div.${look}`, buttons));
}
