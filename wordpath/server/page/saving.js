// Saves the transcript as it changes, brings it back, and lists the others in this browser.

import * as shelf from "./shelf.js";
import { $, say } from "./status.js";
import * as transcript from "./transcript.js";

const UNFINISHED_SECONDS = 1; // unfinished words change too often to save each time
const UNSAVED = "This browser's storage is full or turned off, so the transcript will not survive "
  + "a reload. Download or copy it.";

let isSaved = true;
let timer = null;
let listed = "";

export const hasUnsavedWords = () => !isSaved;

function save() {
  clearTimeout(timer);
  timer = null;
  if (transcript.isEmpty()) shelf.discard();
  isSaved = transcript.isEmpty() || shelf.put(transcript.snapshot());
  say(isSaved ? "" : UNSAVED, true, $("unsaved"));
}

function open(id) {
  transcript.replace(shelf.take(id));
  listOthers();
  if (transcript.isEmpty()) return;
  const { title, isOfFile } = transcript.snapshot();
  say(`Restored the ${isOfFile ? `transcript of ${title}, without its sound` : "captions"}.`);
}

function buttonFor({ id, title, savedAt }) {
  const button = document.createElement("button");
  const time = new Date(savedAt).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  button.textContent = `${title}, ${time}`;
  button.onclick = () => {
    if (!isSaved && !confirm("The transcript on screen is not saved. Replace it?")) return;
    $("captions").focus();
    open(id);
  };
  return button;
}

function listOthers() {
  const others = shelf.others(), contents = JSON.stringify(others.map((x) => [x.id, x.title]));
  if (contents === listed) return; // new buttons would lose the focus
  listed = contents;
  $("others").replaceChildren(...others.map(buttonFor));
  $("shelf").hidden = !others.length;
}

export function startSaving() {
  transcript.events.addEventListener("change", save);
  transcript.events.addEventListener("unfinished", () => {
    timer ??= setTimeout(save, 1000 * UNFINISHED_SECONDS);
  });
  const catchUp = () => {
    if (shelf.isTaken() || !isSaved) save(); // another tab may have made room
    listOthers();
  };
  addEventListener("storage", catchUp);
  addEventListener("pagehide", () => {
    if (timer) save();
    shelf.markOpen(false);
  });
  addEventListener("pageshow", () => {
    shelf.markOpen(true);
    catchUp();
  });
  open(shelf.idToResume());
}
