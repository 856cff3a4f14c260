// Has a file transcribed. Its words replace the transcript only once they have arrived.

import { ENDS_SENTENCE } from "./breaks.js";
import { runs, turns } from "./cues.js";
import { hotwords, noteInUse } from "./hotwords.js";
import { HUNG, checkAccess, post, watch } from "./server.js";
import { $, counted, say } from "./status.js";
import * as transcript from "./transcript.js";

const PARAGRAPH = { gapSeconds: 0.7, words: 60, mostWords: 120 };

function endsParagraph(run, word) {
  const last = run.at(-1);
  const most = ENDS_SENTENCE.test(last.word) ? PARAGRAPH.words : PARAGRAPH.mostWords;
  return word.start - last.end > PARAGRAPH.gapSeconds || run.length >= most;
}

// Return the last message, or throw the fault that left the transcript as it was.
export async function transcribe(file, signal) {
  const working = `Transcribing ${file.name}\u2026`, entries = hotwords();
  const body = new FormData();
  body.set("response_format", "verbose_json");
  body.set("written", "true");
  body.set("hotwords", entries.join("\n"));
  if ($("speakers").checked) body.set("speakers", "auto");
  body.set("file", file);

  say(working);
  await checkAccess();
  // The server may have done much of the work, so it is for the user to give up.
  watch(signal, (isHung) => {
    if (isHung) say(`${HUNG} Wait for it, or cancel.`, true);
    else if ($("status").textContent.startsWith(HUNG)) say(working);
  });
  const { words, warnings } = await post("v1/audio/transcriptions", body, signal);
  signal.throwIfAborted();
  if (words.length) {
    const found = words.map(({ probability, ...word }) => ({ ...word, conf: probability }));
    const paragraphs = turns(found).flatMap((turn) => runs(turn, endsParagraph));
    const title = file.name.replace(/(?<=.)\.[^.]*$/, "");
    transcript.replace({ title, isOfFile: true, paragraphs }, file);
    if (String(entries) === String(hotwords())) noteInUse(entries);
  }
  const summary = words.length ? counted(words.length, "word") : "no speech was found";
  return { message: warnings?.join(" ") ?? `${file.name}: ${summary}`, isError: Boolean(warnings) };
}
