// Streams the microphone to the server in Vosk's protocol.

// Start streaming, and return the functions that stop the stream and reconfigure it.
// `onEnd` receives an error message, which is empty after a normal close.
export async function listen({ key, hotwords, speakers, onReply, onLevel, onEnd }) {
  if (!navigator.mediaDevices) {
    throw new Error("Browsers allow the microphone only on localhost or over HTTPS.");
  }
  // The model is most accurate on unprocessed speech.
  const audio = { noiseSuppression: false, echoCancellation: false, autoGainControl: false };
  const media = await navigator.mediaDevices.getUserMedia({ audio }).catch((error) => {
    throw new Error(`No microphone (${error.message}). Connect one, and allow it for this page.`);
  });
  const context = new AudioContext();
  await context.audioWorklet.addModule("capture.js");
  const options = { numberOfOutputs: 0, channelCount: 1, channelCountMode: "explicit" };
  const capture = new AudioWorkletNode(context, "capture", options);

  const address = new URL(".", location.href.replace(/^http/, "ws"));
  if (key) address.searchParams.set("api_key", key);
  const socket = new WebSocket(address);
  let isOn = true;
  let fault = "";

  const send = (data) => isOn && socket.readyState === WebSocket.OPEN && socket.send(data);
  const configure = (config) => send(JSON.stringify({ config }));
  const release = () => {
    if (isOn) context.close();
    isOn = false;
    media.getTracks().forEach((track) => track.stop());
  };
  const stop = () => {
    if (socket.readyState === WebSocket.CONNECTING) socket.close();
    send(JSON.stringify({ eof: 1 }));
    release();
  };

  socket.onopen = () => {
    const forms = { partial_words: true, written: true, written_partials: true };
    configure({ sample_rate: context.sampleRate, ...forms, hotwords, speakers });
    context.createMediaStreamSource(media).connect(capture);
  };
  capture.port.onmessage = ({ data }) => {
    send(data);
    onLevel(data.reduce((peak, sample) => Math.max(peak, Math.abs(sample)), 0) / 32768);
  };
  socket.onmessage = ({ data }) => {
    const reply = JSON.parse(data);
    if (reply.error) fault = reply.error;
    else onReply(reply);
  };
  socket.onclose = ({ code, reason }) => {
    release();
    const lost = "No connection. Check that the server is running, and the API key if it has one.";
    onEnd(code === 1000 ? "" : fault || reason || lost);
  };
  media.getTracks()[0].onended = stop;
  return { stop, configure };
}
