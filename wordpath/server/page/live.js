// Streams the microphone to the server, and adds what is said to the transcript.

import { followHotwords, tryHotwords } from "./hotwords.js";
import { openMicrophone } from "./microphone.js";
import { HUNG, checkAccess, connect, watch } from "./server.js";
import { lastSpeaker } from "./speakers.js";
import { $, say } from "./status.js";
import * as transcript from "./transcript.js";

const QUIET_FRAMES = 50; // every frame gets a reply, and this many take 5 s
const FORMS = { partial_words: true, written: true, written_partials: true };
const LISTENING = "Listening\u2026";
const WAITING = `${HUNG} What you say now is sent if it comes back before you stop.`;
const UNPLUGGED = "The microphone was disconnected. Connect it, and start again.";

// Return the function that adds a reply's words. They continue earlier captions, and replace the
// transcript of a file, but not before there are any.
function writer() {
  const last = transcript.isOfFile() ? null : transcript.lastWord();
  const offset = last ? last.end + 1 : 0;
  // Each stream numbers its speakers from 1, and they may be other people.
  const known = last ? lastSpeaker() : 0;
  const moved = (word) => ({
    ...word,
    start: word.start + offset,
    end: word.end + offset,
    speaker: word.speaker && String(known + Number(word.speaker)),
  });
  return ({ result = [], partial_result: spoken = [] }) => {
    if (transcript.isOfFile() && result.length + spoken.length) transcript.replace(null);
    transcript.extend(result.map(moved), spoken.map(moved));
  };
}

// Listen until the user stops, and return the last message, or throw the fault that ended it.
// `onListening` gets the function that stops the microphone, and null once that is off.
export async function listen(signal, onListening) {
  say("Connecting\u2026");
  await checkAccess();
  const hotwords = await tryHotwords(signal);
  signal.throwIfAborted();

  // The microphone is on, and the hotwords may change, until `hearing` aborts.
  const hearing = new AbortController(), write = writer();
  const stop = () => hearing.abort();
  let isUnplugged = false, unanswered = 0;
  signal.addEventListener("abort", stop);
  const microphone = await openMicrophone(hearing.signal, () => {
    isUnplugged = true;
    stop();
  });
  const { send, closed } = await connect(signal, (reply) => {
    if (unanswered >= QUIET_FRAMES && !hearing.signal.aborted) say(LISTENING);
    unanswered = 0;
    if (reply.warnings) say(reply.warnings.join(" "), true);
    write(reply);
  });
  if (hearing.signal.aborted) {
    closed.catch(() => {}); // the job's end closes it
    throw new Error(UNPLUGGED);
  }

  const speakers = $("speakers").checked;
  send({ config: { sample_rate: microphone.sampleRate, ...FORMS, hotwords, speakers } });
  followHotwords(hearing.signal, (entries) => {
    send({ config: { hotwords: entries } });
    if (unanswered < QUIET_FRAMES) say(LISTENING); // any complaint about the old list is over
  });
  microphone.start((frame) => {
    send(frame);
    if (++unanswered === QUIET_FRAMES) say(WAITING, true);
    const peak = frame.reduce((most, sample) => Math.max(most, Math.abs(sample)), 0);
    $("level").value = Math.sqrt(peak / 32768);
  });
  say(hotwords ? LISTENING : "Listening without the hotwords. See the note under them.", !hotwords);
  onListening(stop);

  await Promise.race([closed, new Promise((resolve) => (hearing.signal.onabort = resolve))]);
  signal.throwIfAborted();
  onListening(null);
  say("Finishing\u2026");
  send({ eof: 1 });
  // A slow server gets all the time that it needs for the last words, but a hung one does not.
  const hung = new Promise((_, reject) => watch(signal, (is) => is && reject(new Error(HUNG))));
  await Promise.race([closed, hung]);
  if (isUnplugged) throw new Error(UNPLUGGED);
  return { message: "Stopped." };
}
