// The page's controls. They run one job at a time, which is to listen or to transcribe a file.

import { copy, download } from "./downloads.js";
import { askForKey, showKeyField } from "./key.js";
import { listen } from "./live.js";
import { recording } from "./player.js";
import { hasUnsavedWords, startSaving } from "./saving.js";
import { KeyError, health } from "./server.js";
import { $, say } from "./status.js";
import * as transcript from "./transcript.js";
import { transcribe } from "./upload.js";

const downloads = document.querySelectorAll("[data-format]");

let job = null; // It has a `controller`, the `file` of an upload, and `stop` while it listens.
let retry = null; // repeats the job that lacked the key

function showControls() {
  const focused = document.activeElement, isEmpty = transcript.isEmpty();
  const isBusy = Boolean(job), isListening = Boolean(job?.stop);
  document.body.classList.toggle("listening", isListening);
  say(isListening ? "Stop" : "Start listening", false, $("listen"));
  // These two are not `disabled`, so that they keep the focus and can say why they refuse.
  $("listen").ariaDisabled = isBusy && !isListening;
  $("choose").ariaDisabled = isBusy;
  $("cancel").hidden = !isBusy || isListening;
  $("level").hidden = !isListening;
  $("hint").hidden = isBusy || !isEmpty;
  $("again").hidden = !recording;
  $("speakers").disabled = $("again").disabled = $("shelf").disabled = isBusy;
  $("clear").disabled = isBusy || isEmpty;
  [...downloads, $("copy")].forEach((button) => (button.disabled = isEmpty));
  if (focused.closest(":disabled, [hidden]")) $($("cancel").hidden ? "listen" : "cancel").focus();
}

// However a job ends, its signal aborts, which releases its microphone and its connections.
async function run(work, file = null) {
  const controller = new AbortController(), { signal } = controller;
  const cancelled = new Promise((resolve) => {
    signal.onabort = () => resolve({ message: "Cancelled." });
  });
  [job, retry] = [{ controller, file }, null];
  showControls();
  const { message, isError, lacksKey } = await Promise.race([cancelled, work(signal)]).catch(
    (error) => ({ message: error.message, isError: true, lacksKey: error instanceof KeyError }),
  );
  controller.abort();
  job = null;
  say(message + (transcript.keepUnfinished() ? " The unfinished words are kept." : ""), isError);
  showControls();
  if (lacksKey) {
    retry = () => run(work, file);
    askForKey();
  }
}

function refuse(message) {
  say(message, true);
  return false;
}

function isFree() {
  if (job?.file) return refuse(`${job.file.name} is being transcribed. Wait for it, or cancel.`);
  return !job || refuse(job.stop ? "Stop listening first." : "Wait for the server, or cancel.");
}

function mayReplaceWith(what) {
  return transcript.isEmpty() || confirm(`Replace the transcript on screen with ${what}?`);
}

function toggleListening() {
  if (job?.stop) return job.stop();
  if (!isFree() || (transcript.isOfFile() && !mayReplaceWith("live captions"))) return;
  run((signal) => listen(signal, (stop) => {
    job.stop = stop;
    showControls();
  }));
}

function openFiles([file, ...more]) {
  if (!file || !isFree()) return;
  if (more.length) refuse(`Drop one file at a time. None of these ${more.length + 1} was opened.`);
  else if (mayReplaceWith(`that of ${file.name}`)) run((signal) => transcribe(file, signal), file);
}

$("listen").onclick = toggleListening;
$("cancel").onclick = () => job.controller.abort();
$("choose").onclick = () => isFree() && $("file").click();
$("again").onclick = () => openFiles([recording]);
$("file").onchange = ({ target }) => {
  openFiles(target.files);
  target.value = "";
};
$("key").onkeydown = (event) => {
  if (event.key !== "Enter" || !retry) return;
  event.preventDefault();
  $("listen").focus();
  retry();
};
$("copy").onclick = copy;
$("clear").onclick = () => {
  if (!confirm("Delete this transcript from the page and from the browser's storage?")) return;
  transcript.replace(null);
  say("Cleared.");
};
downloads.forEach((button) => (button.onclick = () => download(button.dataset.format)));

for (const type of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(type, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", type === "dragover");
    if (type === "drop") openFiles(event.dataTransfer.files);
  });
}

transcript.events.addEventListener("unfinished", showControls);
transcript.events.addEventListener("change", () => {
  retry = null; // the user agreed to replace the transcript only as it was
  showControls();
});
addEventListener("beforeunload", (event) => {
  if (job?.file || hasUnsavedWords()) event.preventDefault();
});
// This comes before the listener of `startSaving`, which must see the job's last words.
addEventListener("pagehide", () => job?.controller.abort());

startSaving();
// If this fails, the first job says why, and asks for a key if it needs one.
health().then((state) => state.needs_key && showKeyField(), () => {});
