// Groups words into lines, and formats them as text and subtitle files.

const CUE = { characters: 84, seconds: 6, gapSeconds: 0.6, lingerSeconds: 0.4 };
const PHRASE = { sentenceSeconds: 1, clauseCharacters: 30 };
const ENDS_SENTENCE = /([!?]|(?<!(?<![\w'])[A-Za-z]|\bMrs?|\bMs|\bDr|\bSt)\.)[^\w,;:]*$/;
const UNSPACED = /[\u0e00-\u109f\u1780-\u17ff\u3001-\u30ff\u3400-\u9fff\uf900-\ufaff]/;

export function spaceBetween(before, after) {
  return !before || UNSPACED.test(before.word.at(-1) + after.word[0]) ? "" : " ";
}

function text(words) {
  return words.map((word, i) => spaceBetween(words[i - 1], word) + word.word).join("");
}

// Split words into runs. Each word joins the last run, unless `breaks(run, word)` is true.
export function runs(words, breaks) {
  const all = [];
  for (const word of words) {
    if (!all.length || breaks(all.at(-1), word)) all.push([]);
    all.at(-1).push(word);
  }
  return all;
}

function endsPhrase(run, following) {
  const last = run.at(-1).word;
  if (ENDS_SENTENCE.test(last)) return following.start - run[0].start >= PHRASE.sentenceSeconds;
  return /[,;:]$/.test(last) && text(run).length >= PHRASE.clauseCharacters;
}

function cues(words) {
  const all = runs(words, (run, word) =>
    word.start - run.at(-1).end > CUE.gapSeconds ||
    word.end - run[0].start > CUE.seconds ||
    endsPhrase(run, word) ||
    text([...run, word]).length > CUE.characters);
  return all.map((run, i) => ({
    start: run[0].start,
    end: Math.min(run.at(-1).end + CUE.lingerSeconds, all[i + 1]?.[0].start ?? Infinity),
    text: text(run),
  }));
}

function period({ start, end }, decimalMark) {
  const clock = (seconds) => new Date(Math.round(seconds * 1000)).toISOString().slice(11, 23);
  return `${clock(start)} --> ${clock(end)}`.replaceAll(".", decimalMark);
}

// SubRip has no escapes, so characters that players read as markup are replaced by look-alikes.
const LOOK_ALIKES = { "<": "\u2039", ">": "\u203a", "{": "(", "}": ")" };
const ENTITIES = { "<": "&lt;", ">": "&gt;", "&": "&amp;" };
const swapped = (string, table) => string.replace(/[<>{}&]/g, (x) => table[x] ?? x);

export const FORMATS = {
  txt: (words) => `${text(words)}\n`,
  srt: (words) => cues(words)
    .map((cue, i) => `${i + 1}\n${period(cue, ",")}\n${swapped(cue.text, LOOK_ALIKES)}\n\n`)
    .join(""),
  vtt: (words) => "WEBVTT\n\n" + cues(words)
    .map((cue) => `${period(cue, ".")}\n${swapped(cue.text, ENTITIES)}\n\n`)
    .join(""),
};
