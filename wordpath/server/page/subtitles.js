// Groups words into lines, and formats them as text and subtitle files.

import { cues, text } from "./cues.js";

// Split words into runs. Each word joins the last run, unless `breaks(run, word)` is true.
export function runs(words, breaks) {
  const all = [];
  for (const word of words) {
    if (!all.length || breaks(all.at(-1), word)) all.push([]);
    all.at(-1).push(word);
  }
  return all;
}

function period({ start, end }, decimalMark) {
  const clock = (seconds) => new Date(Math.round(seconds * 1000)).toISOString().slice(11, 23);
  return `${clock(start)} --> ${clock(end)}`.replaceAll(".", decimalMark);
}

// SubRip has no escapes, so characters that players read as markup are replaced by look-alikes.
const LOOK_ALIKES = { "<": "\u2039", ">": "\u203a", "{": "(", "}": ")" };
const ENTITIES = { "<": "&lt;", ">": "&gt;", "&": "&amp;" };
const swapped = (string, table) => string.replace(/[<>{}&]/g, (x) => table[x] ?? x);

export const FORMATS = {
  txt: (words) => `${text(words)}\n`,
  srt: (words) => cues(words)
    .map((cue, i) => `${i + 1}\n${period(cue, ",")}\n${swapped(cue.text, LOOK_ALIKES)}\n\n`)
    .join(""),
  vtt: (words) => "WEBVTT\n\n" + cues(words)
    .map((cue) => `${period(cue, ".")}\n${swapped(cue.text, ENTITIES)}\n\n`)
    .join(""),
};
