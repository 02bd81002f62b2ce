// Warnings that a name prints like an earlier member's.

import { element } from "./dom.js";
import { tag } from "./layout.js";
import { memberHref, nameLink } from "./links.js";

export const lookalikeTag = ({ looks_like }) => looks_like?.length > 0 && [" ", tag("look-alike", "bad")];

export function lookalikeWarning(name, earlier = []) {
  if (!earlier.length) return null;
  const links = earlier.map((other, index) => [index > 0 && ", ", nameLink(memberHref(other), other)]);
  const spelling = name.replace(/[^ -~]/gu, (letter) => `[U+${codeOf(letter)}]`);
  return element(
    "p.warning",
    element("strong", "Check the name. "),
    ["It looks like that of ", links, ", who joined earlier, but this is another member."],
    spelling !== name && [" It is spelled ", element("code", spelling), "."],
  );
}

const codeOf = (letter) => letter.codePointAt(0).toString(16).toUpperCase().padStart(4, "0");
