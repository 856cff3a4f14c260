// The transcript on screen. Only `replace` ever removes words from it.
//
// The event "change" follows a change of the settled words or the names, and "unfinished" one of
// the words that are still being spoken.

import { clearCaptions, showParagraph, showUnfinished } from "./captions.js";
import { turns } from "./cues.js";
import { setRecording } from "./player.js";
import { namesOfSpeakers, setSpeakers } from "./speakers.js";
import { $ } from "./status.js";

const EMPTY = { title: "captions", isOfFile: false, paragraphs: [], names: {} };

export const events = new EventTarget();
const announce = (type) => events.dispatchEvent(new Event(type));

let about = EMPTY;
let paragraphs = [];
let unfinished = [];

export const isEmpty = () => !paragraphs.length && !unfinished.length;
export const isOfFile = () => about.isOfFile;
export const lastWord = () => paragraphs.at(-1)?.at(-1);

// None of the unfinished words was confirmed, so all stay grey once they are in a paragraph.
const leftOver = () => turns(unfinished.map((word) => ({ ...word, stable: false })));

// Return all that is on screen, in the form that `replace` takes.
export function snapshot() {
  return { ...about, paragraphs: [...paragraphs, ...leftOver()], names: namesOfSpeakers() };
}

function append(paragraph) {
  showParagraph(paragraph, lastWord()?.speaker);
  paragraphs.push(paragraph);
}

// Show another transcript, or none. `recording` is its file, if that is at hand.
export function replace(other, recording = null) {
  const { title, isOfFile, names, paragraphs: given } = { ...EMPTY, ...other };
  [about, paragraphs, unfinished] = [{ title, isOfFile }, [], []];
  clearCaptions();
  setSpeakers(names);
  setRecording(recording);
  given.forEach(append);
  announce("change");
}

// Add the words that have settled, and show those that are still being spoken.
export function extend(settled, spoken) {
  if (!settled.length && !spoken.length && !unfinished.length) return;
  const box = $("captions"), isAtEnd = box.scrollHeight - box.scrollTop - box.clientHeight < 60;
  turns(settled).forEach(append);
  showUnfinished((unfinished = spoken));
  if (isAtEnd) box.scrollTop = box.scrollHeight;
  announce(settled.length ? "change" : "unfinished");
}

// Keep the unfinished words for good, and return whether there were any.
export function keepUnfinished() {
  const words = leftOver().flat();
  extend(words, []);
  return words.length > 0;
}

$("names").addEventListener("input", () => announce("change"));
