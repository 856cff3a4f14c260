// Reaches the server, and says in plain words why that failed.

import { key } from "./key.js";

const PATIENCE_SECONDS = 8; // even a busy server answers a small request sooner
const WATCH_SECONDS = 2;
const GATEWAY_FAULTS = [502, 503, 504]; // with these a proxy says that the server is down

export const HUNG = "The server is not answering.";
const STOPPED = "The server cannot be reached. Check that it is running.";
const NO_KEY = "This server needs an API key. Type it, and press Enter.";
const WRONG_KEY = "The API key is wrong. Correct it, and press Enter.";
const NO_SOCKET = "The server is running, but refused the live connection. If it is behind a "
  + "proxy, that must pass on websockets, and --allow-origin must name this site.";

export class KeyError extends Error {}

// The key goes in the address, because a proxy may need the Authorization header for itself.
function addressOf(path) {
  const address = new URL(path, location.href);
  if (key()) address.searchParams.set("api_key", key());
  return address;
}

// Return the JSON of a response, or throw its fault.
async function contentOf(response) {
  const { ok, status } = response, content = await response.json().catch(() => null);
  if (ok && content) return content;
  if (status === 401) throw new KeyError(key() ? WRONG_KEY : NO_KEY);
  if (content?.error?.message) throw new Error(content.error.message);
  if (GATEWAY_FAULTS.includes(status)) throw new Error(STOPPED);
  if (status === 413) throw new Error("The file is over the size limit of the server's proxy.");
  throw new Error(`The server's answer cannot be read (HTTP status ${status}).`);
}

async function ask(address) {
  const signal = AbortSignal.timeout(1000 * PATIENCE_SECONDS);
  return contentOf(await fetch(address, { signal, cache: "no-store" }).catch(() => {
    throw new Error(signal.aborted ? HUNG : STOPPED);
  }));
}

export const health = () => ask("health");

// Throw unless the server runs and takes the key. A browser does not tell a page why a websocket
// or an upload failed, so this comes before each, and again after a failure.
export const checkAccess = () => ask(addressOf("v1/models"));

// Until the signal aborts, report every few seconds whether the server is hung.
export async function watch(signal, report) {
  while (!signal.aborted) {
    const isHung = await health().then(() => false, ({ message }) => message === HUNG);
    if (!signal.aborted) report(isHung);
    await new Promise((resolve) => setTimeout(resolve, 1000 * WATCH_SECONDS));
  }
}

export async function post(path, body, signal) {
  const request = fetch(addressOf(path), { method: "POST", body, signal });
  return contentOf(await request.catch(async () => {
    signal.throwIfAborted();
    await checkAccess();
    throw new Error("The connection broke during the upload. Try again.");
  }));
}

// Open a websocket in Vosk's protocol, which the signal closes. Return `send`, and the promise
// `closed`, which is rejected unless the server ends the stream in the normal way.
export async function connect(signal, onReply) {
  signal.throwIfAborted();
  const socket = new WebSocket(addressOf(".").href.replace(/^http/, "ws"));
  let fault = "";
  signal.addEventListener("abort", () => socket.close());
  socket.onmessage = ({ data }) => {
    const reply = JSON.parse(data);
    if (reply.error) fault = reply.error;
    else onReply(reply);
  };
  await new Promise((resolve, reject) => {
    socket.onopen = resolve;
    socket.onclose = () => checkAccess().then(() => reject(new Error(NO_SOCKET)), reject);
    setTimeout(() => reject(new Error(HUNG)), 1000 * PATIENCE_SECONDS);
  });
  const closed = new Promise((resolve, reject) => {
    socket.onclose = ({ code, reason }) => {
      if (code === 1000) resolve();
      else reject(new Error(fault || reason || "The server has stopped, or the connection broke."));
    };
  });
  const send = (data) => {
    if (socket.readyState !== WebSocket.OPEN) return;
    socket.send(ArrayBuffer.isView(data) ? data : JSON.stringify(data));
  };
  return { send, closed };
}
