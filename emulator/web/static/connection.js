// The connection to the daemon. It asks for each update once the last is in, and reconnects.

import { byId, setText } from "./dom.js";

const LONGEST_RETRY_MS = 3000;
const SILENCE_MS = 30_000;
const ERROR_SHOWN_MS = 10_000;

export class Connection {
  #onUpdate;
  #socket;
  #timer;
  #failures = 0;
  #devices = "";

  constructor(onUpdate) {
    this.#onUpdate = onUpdate;
    this.#open();
  }

  /** Start again, with only the devices whose name holds `text`. */
  watch(text) {
    this.#devices = text;
    this.#open();
  }

  #open() {
    this.#close();
    const url = new URL("live", location.href);
    url.protocol = url.protocol.replace("http", "ws");
    url.searchParams.set("devices", this.#devices);
    const socket = (this.#socket = new WebSocket(url));
    socket.onopen = () => socket.send("next");
    socket.onclose = () => this.#retry();
    socket.onmessage = ({ data }) => {
      this.#failures = 0;
      this.#awaitAnswer();
      show("Live");
      try {
        this.#onUpdate(JSON.parse(data));
      } finally {
        socket.send("next");
      }
    };
    this.#awaitAnswer();
  }

  #awaitAnswer() {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#retry(), SILENCE_MS);
  }

  #close() {
    clearTimeout(this.#timer);
    if (!this.#socket) return;
    this.#socket.onopen = this.#socket.onclose = this.#socket.onmessage = null;
    this.#socket.close();
  }

  #retry() {
    this.#close();
    show("Reconnecting");
    const delayMs = Math.min(200 * 2 ** this.#failures++, LONGEST_RETRY_MS);
    this.#timer = setTimeout(() => this.#open(), delayMs);
    // A socket does not say why it was refused. If the token has changed, ask for the new one.
    fetch("bench").then(
      (answer) => answer.status === 401 && location.reload(),
      () => {},
    );
  }
}

function show(state) {
  setText(byId("link"), state);
  document.body.classList.toggle("live", state === "Live");
}

let lastCommand = Promise.resolve();
let errorTimer;

/** Sends a command after those before it. Resolves to whether it was obeyed, and shows why not. */
export const command = (name, fields) => send("command", { command: name, ...fields });

/** The same, for one of the bench's operations. */
export const call = (op, fields) => send("call", { op, ...fields });

function send(route, body) {
  lastCommand = lastCommand.then(() => post(route, body)).then(showError);
  return lastCommand;
}

async function post(route, body) {
  try {
    const answer = await fetch(route, {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(SILENCE_MS),
    });
    if (answer.ok) return "";
    return answer.status === 400 ? (await answer.json()).error : await answer.text();
  } catch {
    return "The daemon does not answer.";
  }
}

export function showError(error) {
  const box = byId("complaint");
  box.hidden = !error;
  box.textContent = error;
  clearTimeout(errorTimer);
  errorTimer = setTimeout(() => (box.hidden = true), ERROR_SHOWN_MS);
  return !error;
}
