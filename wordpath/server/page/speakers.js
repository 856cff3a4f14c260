// The speakers of the transcript, with a field for each one's name.

import { $ } from "./status.js";

const MOST_NAME_CHARACTERS = 30; // a subtitle's line must also have room for a word
const FIRST_HUE = 160, HUE_STEP = 137.5; // the golden angle keeps any number of colours apart

const fields = $("names");
const fieldOf = (speaker) => fields.querySelector(`[data-speaker="${speaker}"]`);

function coloured(tag, speaker) {
  const element = document.createElement(tag);
  element.dataset.speaker = speaker;
  element.style.setProperty("--hue", FIRST_HUE + HUE_STEP * (speaker - 1));
  return element;
}

function addField(speaker) {
  const field = coloured("input", speaker);
  field.placeholder = `Speaker ${speaker}`;
  field.ariaLabel = `Name of speaker ${speaker}`;
  field.maxLength = MOST_NAME_CHARACTERS;
  field.oninput = () => {
    const labels = document.querySelectorAll(`.speaker[data-speaker="${speaker}"]`);
    labels.forEach((label) => (label.textContent = nameOf(speaker)));
  };
  return fields.appendChild(field);
}

// Return the name that was typed for each speaker's number, which may be empty.
export function namesOfSpeakers() {
  return Object.fromEntries([...fields.children].map((x) => [x.dataset.speaker, x.value]));
}

export function setSpeakers(names) {
  fields.replaceChildren();
  for (const [speaker, name] of Object.entries(names)) addField(speaker).value = name;
}

export const lastSpeaker = () => Math.max(0, ...Object.keys(namesOfSpeakers()));

export function nameOf(speaker) {
  const field = fieldOf(speaker);
  return field?.value.trim() || field?.placeholder;
}

// Return the heading of a speaker's turn. It follows the name as that is typed.
export function labelOf(speaker) {
  if (!fieldOf(speaker)) addField(speaker);
  const label = coloured("b", speaker);
  label.className = "speaker";
  label.textContent = nameOf(speaker);
  return label;
}
