// The line that tells the user what is happening, and the way to find the page's elements.

export const $ = (id) => document.getElementById(id);

export function say(message, isError = false, line = $("status")) {
  // A screen reader would read out an unchanged message again.
  if (line.textContent !== message) line.textContent = message;
  line.classList.toggle("error", isError);
}

export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
