// Downloads and copies all that is on screen, with the unfinished words and the speakers' names.

import { nameOf } from "./speakers.js";
import { $, say } from "./status.js";
import { FORMATS } from "./subtitles.js";
import { events, snapshot } from "./transcript.js";

const note = (message, isError) => say(message, isError, $("copied"));

function written(format) {
  const named = (word) => ({ ...word, speaker: word.speaker && nameOf(word.speaker) });
  return FORMATS[format](snapshot().paragraphs.map((words) => words.map(named)));
}

export function download(format) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([written(format)]));
  link.download = `${snapshot().title}.${format}`;
  link.click();
  URL.revokeObjectURL(link.href);
}

// A page that is served over plain HTTP from another machine has no `navigator.clipboard`.
function copyByCommand(text) {
  let isCopied = false;
  document.oncopy = (event) => {
    event.clipboardData.setData("text/plain", text);
    event.preventDefault();
    isCopied = true;
  };
  getSelection().removeAllRanges(); // nothing is copied while the caret is in the key's field
  document.execCommand("copy");
  document.oncopy = null;
  return isCopied;
}

export async function copy() {
  const text = written("txt");
  const isCopied = await navigator.clipboard?.writeText(text).then(() => true, () => false);
  if (isCopied || copyByCommand(text)) note("Copied.");
  else note("The browser does not let the page copy. Download the text instead.", true);
}

events.addEventListener("change", () => note("", false));
