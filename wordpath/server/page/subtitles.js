// Formats paragraphs of words as text and subtitles. A word's speaker, if it has one, is a name.

import { cues, labelText, text } from "./cues.js";

const clock = (seconds) => new Date(Math.round(seconds * 1000)).toISOString().slice(11, 23);
const period = ({ start, end }, mark) => `${clock(start)} --> ${clock(end)}`.replaceAll(".", mark);

// SubRip has no escapes, so characters that players read as markup are replaced by look-alikes.
const LOOK_ALIKES = { "<": "\u2039", ">": "\u203a", "{": "(", "}": ")" };
const ENTITIES = { "<": "&lt;", ">": "&gt;", "&": "&amp;" };
const swapped = (string, table) => string.replace(/[<>{}&]/g, (x) => table[x] ?? x);

function heading(word, before) {
  const startsTurn = word.speaker && word.speaker !== before?.speaker;
  return startsTurn ? `[${clock(word.start).slice(0, 8)}] ${labelText(word)}` : "";
}

const voice = ({ speaker }) => (speaker ? `<v ${swapped(speaker, ENTITIES)}>` : "");

export const FORMATS = {
  txt: (paragraphs) => paragraphs
    .map((words, i) => `${heading(words[0], paragraphs[i - 1]?.[0])}${text(words)}\n`)
    .join("\n"),
  srt: (paragraphs) => cues(paragraphs.flat(), true)
    .map((cue, i) => `${i + 1}\n${period(cue, ",")}\n${swapped(cue.text, LOOK_ALIKES)}\n\n`)
    .join(""),
  vtt: (paragraphs) => "WEBVTT\n\n" + cues(paragraphs.flat())
    .map((cue) => `${period(cue, ".")}\n${voice(cue)}${swapped(cue.text, ENTITIES)}\n\n`)
    .join(""),
};
