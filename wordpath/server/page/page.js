// The page's display and controls. Recognized words are always inserted as text, never as HTML.

import { listen } from "./microphone.js";
import { runs, spaceBetween, turns } from "./cues.js";
import { countSpeakers, forgetSpeakers, labelOf, nameOf } from "./speakers.js";
import { FORMATS } from "./subtitles.js";

const DOUBTFUL_BELOW = 0.6;
const PARAGRAPH = { gapSeconds: 0.7, words: 60 };

const $ = (id) => document.getElementById(id);
const downloads = document.querySelectorAll("[data-format]");
const hotwords = () => $("hotwords").value.split("\n").filter((line) => line.trim());

let words = [];
let title = "captions";
let microphone = null;
let upload = null;

function say(message, isError = false) {
  $("status").textContent = message;
  $("status").classList.toggle("error", isError);
}

function reset(file) {
  upload?.abort();
  words = [];
  forgetSpeakers();
  title = file ? file.name.replace(/\.[^.]*$/, "") : "captions";
  $("finals").replaceChildren();
  $("finals").classList.toggle("seekable", Boolean(file));
  $("player").pause();
  URL.revokeObjectURL($("player").src);
  if (file) $("player").src = URL.createObjectURL(file);
  $("player").hidden = $("seek-hint").hidden = !file;
  $("hint").hidden = true;
  downloads.forEach((button) => (button.disabled = true));
}

function fill(paragraph, some) {
  paragraph.replaceChildren(...some.flatMap((word, i) => {
    const span = document.createElement("span");
    span.textContent = word.word;
    span.title = `${Math.round(100 * word.conf)}% sure`;
    span.dataset.start = word.start;
    if (word.stable === false) span.className = "unsettled";
    else if (word.conf < DOUBTFUL_BELOW) span.className = "doubtful";
    return [spaceBetween(some[i - 1], word), span];
  }));
}

function addParagraph(some) {
  const paragraph = document.createElement("p");
  const seconds = Math.floor(some[0].start);
  paragraph.dir = "auto";
  paragraph.dataset.time = `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;
  fill(paragraph, some);
  const { speaker } = some[0];
  if (speaker && speaker !== words.at(-1)?.speaker) paragraph.prepend(labelOf(speaker));
  $("finals").append(paragraph);
  words.push(...some);
  downloads.forEach((button) => (button.disabled = false));
}

function showReply(reply) {
  const box = $("captions");
  const isAtEnd = box.scrollHeight - box.scrollTop - box.clientHeight < 60;
  if (reply.warnings) say(reply.warnings.join(" "), true);
  turns(reply.result ?? []).forEach(addParagraph);
  fill($("partial"), reply.partial_result ?? []);
  if (isAtEnd) box.scrollTop = box.scrollHeight;
}

function showListening(isOn) {
  document.body.classList.toggle("listening", isOn);
  $("listen").textContent = isOn ? "Stop" : "Start listening";
  $("listen").disabled = false;
  $("level").hidden = !isOn;
  $("choose").disabled = $("speakers").disabled = isOn;
}

async function toggleListening() {
  $("listen").disabled = true;
  if (microphone) return microphone.stop();
  // New live captions continue below earlier ones, but replace the transcript of a file.
  const goesOn = $("player").hidden && words.length;
  const offset = goesOn ? words.at(-1).end + 1 : 0;
  // Each stream numbers its speakers from 1, and they may be other people.
  const known = goesOn ? countSpeakers() : 0;
  const moved = (word) => ({
    ...word,
    start: word.start + offset,
    end: word.end + offset,
    speaker: word.speaker && String(known + Number(word.speaker)),
  });
  try {
    microphone = await listen({
      key: $("key").value,
      hotwords: hotwords(),
      speakers: $("speakers").checked,
      onReply: (reply) => showReply({ ...reply, result: reply.result?.map(moved) }),
      onLevel: (peak) => ($("level").value = Math.sqrt(peak)),
      onEnd: (fault) => {
        microphone = null;
        showReply({});
        showListening(false);
        say(fault || "Stopped.", Boolean(fault));
      },
    });
    if (!goesOn) reset(null);
    say("Listening\u2026");
  } catch (error) {
    say(error.message, true);
  }
  showListening(Boolean(microphone));
}

async function transcribe(file) {
  if (!file) return;
  if (microphone) return say("Stop listening first.", true);
  reset(file);
  say(`Transcribing ${file.name}\u2026`);
  const body = new FormData();
  body.set("response_format", "verbose_json");
  body.set("written", "true");
  body.set("hotwords", hotwords().join("\n"));
  if ($("speakers").checked) body.set("speakers", "auto");
  body.set("file", file);
  // The key goes in the address, because a proxy may need the Authorization header for itself.
  const query = $("key").value ? `?${new URLSearchParams({ api_key: $("key").value })}` : "";
  const { signal } = (upload = new AbortController());
  try {
    const response = await fetch(`v1/audio/transcriptions${query}`, { method: "POST", body, signal });
    const reply = await response.json();
    if (reply.error) return say(reply.error.message, true);
    const found = reply.words.map((word) => ({ ...word, conf: word.probability }));
    const isBreak = (run, word) =>
      word.start - run.at(-1).end > PARAGRAPH.gapSeconds || run.length >= PARAGRAPH.words;
    turns(found).flatMap((turn) => runs(turn, isBreak)).forEach(addParagraph);
    const summary = `${file.name}: ${found.length ? `${found.length} words` : "no speech was found"}`;
    say(reply.warnings?.join(" ") ?? summary, Boolean(reply.warnings));
  } catch (error) {
    if (!signal.aborted) say(`The upload failed (${error.message}). Is it over the size limit?`, true);
  }
}

function followPlayer() {
  const now = $("player").currentTime + 0.15;
  const spans = $("finals").querySelectorAll("span");
  $("finals").querySelector(".playing")?.classList.remove("playing");
  spans[words.findLastIndex((word) => word.start <= now)]?.classList.add("playing");
}

function download(format) {
  const link = document.createElement("a");
  const named = words.map((word) => ({ ...word, speaker: word.speaker && nameOf(word.speaker) }));
  link.href = URL.createObjectURL(new Blob([FORMATS[format](named)]));
  link.download = `${title}.${format}`;
  link.click();
  URL.revokeObjectURL(link.href);
}

$("listen").onclick = toggleListening;
$("choose").onclick = () => $("file").click();
$("file").onchange = ({ target }) => {
  transcribe(target.files[0]);
  target.value = "";
};
$("hotwords").onchange = () => microphone?.configure({ hotwords: hotwords() });
$("player").ontimeupdate = followPlayer;
$("finals").onclick = ({ target }) => {
  if ($("player").hidden || !target.dataset.start) return;
  $("player").currentTime = Math.max(target.dataset.start - 0.1, 0);
  $("player").play().catch(() => say("This browser cannot play the file.", true));
};
downloads.forEach((button) => (button.onclick = () => download(button.dataset.format)));

for (const type of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(type, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", type === "dragover");
    if (type === "drop") transcribe(event.dataTransfer.files[0]);
  });
}

$("key-field").hidden = !(await (await fetch("health")).json()).needs_key;
