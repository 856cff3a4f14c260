// The transcripts in the browser's storage, which all tabs share.
//
// Each has one holder, which is the page that opened it last, and only the holder changes or
// removes it. A page whose transcript has been taken goes on with a copy under a new id.

import { LASTING, THIS_TAB, namesAfter, read, remove, write } from "./storage.js";

const unique = () => `${Date.now()}-${Math.random().toString(36).slice(2)}`;
const THIS_PAGE = unique();

let id = null; // of this page's transcript, if that has been stored

// A label is stored apart from the words, so that a list of long transcripts is quick to read.
const labelOf = (id) => read(LASTING, `label.${id}`);
const isHeld = () => labelOf(id)?.holder === THIS_PAGE;

function hold(at, { title }) {
  const label = { title, savedAt: Date.now(), holder: THIS_PAGE, isOpen: true };
  return write(LASTING, `label.${at}`, label);
}

function point(to) {
  id = to;
  write(THIS_TAB, "transcript", { id });
}

export const isTaken = () => id !== null && !isHeld();

// Return the labels of the other transcripts, with the newest first.
export function others() {
  return namesAfter(LASTING, "label.").filter((other) => other !== id).sort().reverse()
    .map((other) => ({ ...labelOf(other), id: other }));
}

// Return the id of the tab's transcript. A new tab gets the last one that no other tab shows.
export function idToResume() {
  const closed = others().filter((label) => !label.isOpen).sort((a, b) => b.savedAt - a.savedAt);
  return (read(THIS_TAB, "transcript") ?? closed[0])?.id ?? null;
}

// Say whether the page is showing its transcript, or has left it for a new tab to resume.
export function markOpen(isOpen) {
  if (isHeld()) write(LASTING, `label.${id}`, { ...labelOf(id), isOpen });
}

// Leave the page's transcript on the shelf, and return another, or null if that is gone.
export function take(other) {
  markOpen(false);
  const transcript = read(LASTING, `words.${other}`);
  point(transcript && other);
  if (transcript) hold(id, transcript);
  return transcript;
}

// Store the page's transcript, and return whether that worked.
export function put(transcript) {
  const isNew = !isHeld(), at = isNew ? unique() : id;
  const isStored = write(LASTING, `words.${at}`, transcript) && hold(at, transcript);
  if (isStored) point(at);
  else if (isNew) remove(LASTING, `words.${at}`);
  return isStored;
}

export function discard() {
  if (isHeld()) ["label", "words"].forEach((part) => remove(LASTING, `${part}.${id}`));
  point(null);
}
