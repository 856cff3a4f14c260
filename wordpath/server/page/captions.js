// Draws the transcript's words. They are always inserted as text, never as HTML.

import { spaceBetween } from "./cues.js";
import { labelOf } from "./speakers.js";
import { $ } from "./status.js";

const DOUBTFUL_BELOW = 0.6;

function fill(paragraph, words) {
  paragraph.replaceChildren(...words.flatMap((word, i) => {
    const span = document.createElement("span");
    span.textContent = word.word;
    span.title = `${Math.round(100 * word.conf)}% sure`;
    span.dataset.start = word.start;
    if (word.stable === false) span.className = "unsettled";
    else if (word.conf < DOUBTFUL_BELOW) span.className = "doubtful";
    return [spaceBetween(words[i - 1], word), span];
  }));
}

export function showParagraph(words, speakerBefore) {
  const paragraph = document.createElement("p");
  const { start, speaker } = words[0], seconds = Math.floor(start);
  paragraph.dir = "auto";
  paragraph.dataset.time = `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;
  fill(paragraph, words);
  if (speaker && speaker !== speakerBefore) paragraph.prepend(labelOf(speaker));
  $("finals").append(paragraph);
}

export const showUnfinished = (words) => fill($("partial"), words);

export function clearCaptions() {
  $("finals").replaceChildren();
  $("partial").replaceChildren();
}
