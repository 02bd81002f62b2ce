// Links to the explorer's pages. Each starts with "#/" and has its subject escaped, so no name can lead elsewhere.

import { path, queryString } from "../app/api.js";
import { element } from "./dom.js";
import { count, shortId } from "./format.js";

const KINDS = {
  account: ["Member", (hit) => memberHref(hit.label)],
  order: ["Order", (hit) => path`#/order/${hit.id}`],
  tx: ["Transaction", (hit) => path`#/tx/${hit.id}`],
  block: ["Block", (hit) => path`#/block/${hit.id}`],
  category: ["Category", (hit) => rankingsHref({ category: hit.id })],
  contract: ["Contract", (hit) => path`#/contract/${hit.id}`],
};

export const hitKind = (hit) => KINDS[hit.kind][0];
export const hitHref = (hit) => KINDS[hit.kind][1](hit);

export const memberHref = (who, query) => path`#/member/${who}` + queryString(query);
export const rankingsHref = (query) => `#/${queryString(query)}`;
export const ordersHref = (query) => `#/orders${queryString(query)}`;

export const link = (href, ...content) => element("a", { href }, content);
export const nameLink = (href, name) => element("a.name", { href, title: name }, name);
export const nameText = (name) => element("bdi", { title: name }, name);
const idLink = (href, id) => element("a.id", { href, title: id }, shortId(id));

export function memberLink(address, names, query) {
  const name = names[address];
  return name ? nameLink(memberHref(name, query), name) : idLink(memberHref(address, query), address);
}

export const orderLink = (id) => idLink(path`#/order/${id}`, id);
export const txLink = (id) => idLink(path`#/tx/${id}`, id);
export const blockLink = (height, text = count(height)) => link(path`#/block/${height}`, text);
export const contractLink = (name) => nameLink(path`#/contract/${name}`, name);
export const categoryLink = (category) => nameLink(rankingsHref({ category }), category);
