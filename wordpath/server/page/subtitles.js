// Formats words as text and subtitle files. A word's speaker, if it has one, is a name.

import { cues, labelText, text, turns } from "./cues.js";

const clock = (seconds) => new Date(Math.round(seconds * 1000)).toISOString().slice(11, 23);
const period = ({ start, end }, mark) => `${clock(start)} --> ${clock(end)}`.replaceAll(".", mark);

// SubRip has no escapes, so characters that players read as markup are replaced by look-alikes.
const LOOK_ALIKES = { "<": "\u2039", ">": "\u203a", "{": "(", "}": ")" };
const ENTITIES = { "<": "&lt;", ">": "&gt;", "&": "&amp;" };
const swapped = (string, table) => string.replace(/[<>{}&]/g, (x) => table[x] ?? x);

const heading = (word) => (word.speaker ? `[${clock(word.start).slice(0, 8)}] ${labelText(word)}` : "");
const voice = ({ speaker }) => (speaker ? `<v ${swapped(speaker, ENTITIES)}>` : "");

export const FORMATS = {
  txt: (words) => turns(words).map((turn) => `${heading(turn[0])}${text(turn)}\n`).join("\n"),
  srt: (words) => cues(words, true)
    .map((cue, i) => `${i + 1}\n${period(cue, ",")}\n${swapped(cue.text, LOOK_ALIKES)}\n\n`)
    .join(""),
  vtt: (words) => "WEBVTT\n\n" + cues(words)
    .map((cue) => `${period(cue, ".")}\n${voice(cue)}${swapped(cue.text, ENTITIES)}\n\n`)
    .join(""),
};
