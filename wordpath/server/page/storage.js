// The browser's storage, which may be full or disabled. An area is LASTING or THIS_TAB.

export const LASTING = "localStorage", THIS_TAB = "sessionStorage";
const PREFIX = "wordpath.";

function attempt(action, otherwise) {
  try {
    return action();
  } catch {
    return otherwise;
  }
}

// Return a value, or null if there is none that can be read.
export function read(area, name) {
  return attempt(() => JSON.parse(window[area].getItem(PREFIX + name)), null);
}

// Store a value, and return whether that worked.
export function write(area, name, value) {
  return attempt(() => {
    window[area].setItem(PREFIX + name, JSON.stringify(value));
    return true;
  }, false);
}

export const remove = (area, name) => attempt(() => window[area].removeItem(PREFIX + name));

// Return the rest of each name that has this start.
export function namesAfter(area, start) {
  return attempt(() => Object.keys(window[area]), [])
    .filter((key) => key.startsWith(PREFIX + start))
    .map((key) => key.slice((PREFIX + start).length));
}
