// Hears of new blocks. Each way calls `onBlock(height)` and `onError()`, and gives something to `close()`.

import { credentials, hasToken, session } from "./session.js";

const STRANGER_POLL_MS = 15_000;

export function listenForBlocks(onBlock, onError) {
  if (session.isStranger) return poll(onBlock);
  return hasToken() ? fetchStream(onBlock, onError) : eventSource(onBlock, onError);
}

/** A private node has no stream for strangers, so any moment may have brought a block. */
function poll(onBlock) {
  const timer = setInterval(() => onBlock(Infinity), STRANGER_POLL_MS);
  return { close: () => clearInterval(timer) };
}

function eventSource(onBlock, onError) {
  const source = new EventSource("v1/blocks");
  source.addEventListener("block", (event) => onBlock(Number(event.lastEventId)));
  source.addEventListener("error", onError);
  return source;
}

/** An EventSource cannot send a header, and a token in its address would end up in a proxy's log. */
function fetchStream(onBlock, onError) {
  const closing = new AbortController();
  async function read() {
    const headers = { Accept: "text/event-stream", ...credentials() };
    const response = await fetch("v1/blocks", { headers, signal: closing.signal, redirect: "error" });
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    let unfinished = "";
    for (let part = await reader.read(); !part.done; part = await reader.read()) {
      const lines = (unfinished + part.value).split("\n");
      unfinished = lines.pop();
      for (const line of lines) if (line.startsWith("id: ")) onBlock(Number(line.slice(4)));
    }
  }
  const ended = () => closing.signal.aborted || onError();
  read().then(ended, ended);
  return { close: () => closing.abort() };
}
