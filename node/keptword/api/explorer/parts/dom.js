// Builds nodes. A string only ever becomes a text node or an attribute's value, never markup.

const FOCUSABLE = "a[href], button, summary, [tabindex]";

/** `element("a.tag.good", {href}, "text", child, [more])`. Attributes are optional; null and false are left out. */
export const element = (selector, ...rest) => build("http://www.w3.org/1999/xhtml", selector, rest);
export const shape = (selector, ...rest) => build("http://www.w3.org/2000/svg", selector, rest);

function build(namespace, selector, children) {
  const [tag, ...classes] = selector.split(".").filter(Boolean);
  const node = document.createElementNS(namespace, tag);
  if (classes.length) node.classList.add(...classes);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (value == null || value === false) continue;
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    // The content security policy forbids a style attribute, but not the object model.
    else if (name.startsWith("--")) node.style.setProperty(name, value);
    else node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...flatten(children));
  return node;
}

const flatten = (children) => [children].flat(Infinity).filter((child) => child != null && child !== false);

/** Replaces the children, and carries over the focus, what was unfolded and how far it was scrolled. */
export function replaceKeepingPlace(parent, children) {
  const all = (selector) => [...parent.querySelectorAll(selector)];
  const focused = parent.contains(document.activeElement) ? document.activeElement : null;
  const focusedIndex = all(FOCUSABLE).indexOf(focused);
  const unfolded = all("details").map((details) => details.open);
  const scrolled = all(".scrolls").map((box) => [box.scrollLeft, box.scrollTop]);

  parent.replaceChildren(...flatten(children));

  all("details").forEach((details, index) => (details.open = unfolded[index] ?? details.open));
  all(".scrolls").forEach((box, index) => scrolled[index] && box.scrollTo(...scrolled[index]));
  if (focused) {
    const candidates = all(FOCUSABLE);
    const isSame = (node) => node && identity(node) === identity(focused);
    const heir = [candidates[focusedIndex], ...candidates].find(isSame);
    (heir ?? candidates[focusedIndex] ?? candidates.at(-1))?.focus({ preventScroll: true });
  }
}

const identity = (node) => node.ariaLabel ?? node.textContent;
