// Plays the transcript's recording, from a word that is chosen with the mouse or the keyboard.

import { $, say } from "./status.js";

const player = $("player");
const allWords = () => [...$("finals").querySelectorAll("span")];
const firstOf = (paragraph) => paragraph?.querySelector("span");

const MOVES = {
  ArrowLeft: (word, words) => words[words.indexOf(word) - 1],
  ArrowRight: (word, words) => words[words.indexOf(word) + 1],
  ArrowUp: (word) => firstOf(word.parentElement.previousElementSibling),
  ArrowDown: (word) => firstOf(word.parentElement.nextElementSibling),
};

export let recording = null;

export function setRecording(file) {
  recording = file;
  player.pause();
  URL.revokeObjectURL(player.src);
  if (file) player.src = URL.createObjectURL(file);
  player.hidden = $("seek-hint").hidden = !file;
  $("finals").classList.toggle("seekable", Boolean(file));
}

// Words are not stops of the Tab key, since there may be thousands.
function focus(word) {
  word.tabIndex = -1;
  word.focus();
}

function playFrom(word) {
  focus(word);
  player.currentTime = Math.max(word.dataset.start - 0.1, 0);
  player.play().catch(({ name }) => {
    if (name !== "AbortError") say("This browser cannot play the file.", true);
  });
}

player.ontimeupdate = () => {
  const now = player.currentTime + 0.15;
  $("finals").querySelector(".playing")?.classList.remove("playing");
  if (recording) allWords().findLast((word) => word.dataset.start <= now)?.classList.add("playing");
};

$("finals").onclick = ({ target }) => {
  if (recording && target.dataset.start) playFrom(target);
};

$("captions").onkeydown = (event) => {
  const { key, target } = event, word = target.dataset.start && target;
  if (!recording || event.altKey || event.ctrlKey || event.metaKey || event.shiftKey) return;
  const words = allWords(), first = $("finals").querySelector(".playing") ?? words[0];
  if (key in MOVES) focus(word ? MOVES[key](word, words) ?? word : first);
  else if (key === " " && !player.paused) player.pause();
  else if (key === " " || key === "Enter") playFrom(word || first);
  else return;
  event.preventDefault();
};
