// One open page. All its controls keep their state in the address, so that the link carries them.

import { element } from "../parts/dom.js";
import { queryString } from "./api.js";
import { Region } from "./region.js";

export class View {
  #regions = [];
  #watchers = [];
  #closing = new AbortController();

  constructor(path, query) {
    this.path = path;
    this.query = readQuery(query);
    this.closed = this.#closing.signal;
  }

  /** The page's heading, which is its title too. */
  heading(text) {
    document.title = `${text} · Keptword`;
    return element("h1", text);
  }

  /** An element that shows what the node answers. See `Region` for the options. */
  region(options) {
    const region = new Region(options);
    this.#regions.push(region);
    region.follow(this.query);
    return region.element;
  }

  /** Calls `watcher(query)` now, and after each change. */
  watch(watcher) {
    this.#watchers.push(watcher);
    watcher(this.query);
  }

  /** This page's link with some parameters changed. Any change sends lists back to their start. */
  href(changes) {
    return `#/${this.path}${queryString({ ...this.query, after: null, ...changes })}`;
  }

  /** As following `href(changes)`, but without a step in the browser's history. */
  set(changes) {
    history.replaceState(null, "", this.href(changes));
    this.follow(location.hash.split("?")[1]);
  }

  follow(query) {
    this.query = readQuery(query);
    for (const watcher of this.#watchers) watcher(this.query);
    for (const region of this.#regions) region.follow(this.query);
  }

  refresh() {
    return Promise.all(this.#regions.map((region) => region.refresh()));
  }

  /** Resolves once every region has loaded, also those that others add. */
  async settled() {
    for (const region of this.#regions) await region.settled;
  }

  close() {
    this.#closing.abort();
    for (const region of this.#regions) region.close();
  }
}

const readQuery = (text) => Object.fromEntries([...new URLSearchParams(text)].filter(([, value]) => value));
