// Captures the microphone as frames of 16-bit PCM.

import { checkAccess } from "./server.js";

// Turn the microphone on until the signal aborts. Return its sample rate, and a function that
// starts the frames.
export async function openMicrophone(signal, onUnplugged) {
  if (!navigator.mediaDevices) {
    throw new Error("Browsers allow the microphone only on localhost or over HTTPS.");
  }
  signal.throwIfAborted();
  // The model is most accurate on unprocessed speech.
  const audio = { noiseSuppression: false, echoCancellation: false, autoGainControl: false };
  const media = await navigator.mediaDevices.getUserMedia({ audio }).catch((error) => {
    throw new Error(`No microphone (${error.message}). Connect one, and allow it for this page.`);
  });
  const [track] = media.getTracks();
  if (signal.aborted) track.stop(); // it was cancelled while the browser asked for permission
  signal.throwIfAborted();
  signal.addEventListener("abort", () => track.stop());
  track.onended = onUnplugged;

  const context = new AudioContext();
  signal.addEventListener("abort", () => context.close());
  await context.audioWorklet.addModule("capture.js").catch(async () => {
    await checkAccess();
    throw new Error("The page could not load its code for the microphone. Reload it.");
  });
  const options = { numberOfOutputs: 0, channelCount: 1, channelCountMode: "explicit" };
  const capture = new AudioWorkletNode(context, "capture", options);
  const start = (onFrame) => {
    capture.port.onmessage = ({ data }) => signal.aborted || onFrame(data);
    context.createMediaStreamSource(media).connect(capture);
  };
  return { sampleRate: context.sampleRate, start };
}
