// The box of hotwords, and the note under it that says whether they are in use.

import { connect } from "./server.js";
import { $, counted, say } from "./status.js";
import { LASTING, THIS_TAB, read, write } from "./storage.js";

const TYPING_SECONDS = 0.8;
const COMMENT = /^\s*#(\s|$)/;
const SEPARATOR = /(?<!\d),|,(?!\d)|[\uff0c\u3001]/; // not the comma of 1,000 or of the weight 1,5

const box = $("hotwords");
const note = (message, isError) => say(message, isError, $("hotwords-note"));

let onEdit = null; // set while a stream follows the box

export function hotwords() {
  return box.value.split("\n").filter((line) => !COMMENT.test(line))
    .flatMap((line) => line.split(SEPARATOR)).map((entry) => entry.trim()).filter(Boolean);
}

export function noteInUse(entries, warnings) {
  const inUse = entries.length ? `Using ${counted(entries.length, "hotword")}.` : "";
  note(warnings?.join(" ") ?? inUse, Boolean(warnings));
}

// The server ends a stream whose hotwords it refuses, so they are first tried on an empty stream.
// Return the hotwords in the box if they passed, and otherwise null.
export async function tryHotwords(signal) {
  const entries = hotwords();
  let warnings;
  try {
    if (entries.length) {
      const { send, closed } = await connect(signal, (reply) => ({ warnings } = reply));
      send({ config: { hotwords: entries }, eof: 1 });
      await closed;
    }
    noteInUse(entries, warnings);
    return entries;
  } catch ({ message }) {
    if (!signal.aborted) note(`This list is not in use. ${message}`, true);
    return null;
  }
}

// Until the signal aborts, pass each list that the server accepts to `use`, once typing pauses.
export function followHotwords(signal, use) {
  let timer, trials = Promise.resolve(); // one at a time, so the last list is the one in use
  const trial = async () => {
    const entries = signal.aborted ? null : await tryHotwords(signal);
    if (entries) use(entries);
  };
  onEdit = () => {
    clearTimeout(timer);
    timer = setTimeout(() => (trials = trials.then(trial)), 1000 * TYPING_SECONDS);
  };
  signal.addEventListener("abort", () => (onEdit = null));
}

// A tab keeps its own list, and a new tab starts with the one that was edited last.
box.value ||= read(THIS_TAB, "hotwords") ?? read(LASTING, "hotwords") ?? "";
write(THIS_TAB, "hotwords", box.value);
box.oninput = () => {
  const isSaved = [THIS_TAB, LASTING].map((area) => write(area, "hotwords", box.value));
  const unsaved = "This browser's storage is full or turned off, so the list is not saved.";
  say(isSaved.every(Boolean) ? "" : unsaved, true, $("hotwords-unsaved"));
  if (onEdit) onEdit();
  else note("The change applies the next time that you listen or transcribe a file.");
};
