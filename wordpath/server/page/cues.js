// Groups words into turns and cues. It follows output/cues.py, with the default limits.

import { ENDS_SENTENCE, PAUSE_SECONDS, PLAIN_COST, breakCost } from "./breaks.js";

const CHARACTERS = { line: 42, few: 20, perSecond: 20 };
const SECONDS = { cue: 7, leastCue: 1, linger: 0.4, longPause: 1.5 };
const COST = {
  orphan: 6, fewCharacters: 1, flash: 16, innerPause: 2.5, innerSentence: 2.5,
  hurry: 6, missingSecond: 6, unevenness: 4,
};
const LINE_WEIGHT = 0.6;
const UNSPACED = /[\u0e00-\u109f\u1780-\u17ff\u3001-\u30ff\u3400-\u9fff\uf900-\ufaff]/;
const WIDE = /[\u3000-\u9fff\uac00-\ud7a3\uf900-\ufaff\uff01-\uff60]/g;

export function spaceBetween(before, after) {
  return !before || UNSPACED.test(before.word.at(-1) + after.word[0]) ? "" : " ";
}

export function text(words) {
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

export const turns = (words) => runs(words, (run, word) => word.speaker !== run[0].speaker);
export const labelText = ({ speaker }) => (speaker ? `${speaker}: ` : "");

const width = (words) => text(words).replace(WIDE, "  ").length;
const startAt = ({ words, nextStart }, place) => words[place]?.start ?? nextStart;
const cheapest = (options) => options.reduce((best, x) => (x.cost < best.cost ? x : best));

// Lay words out on one line or two. The cost is infinite if they do not fit.
function layout(words, indent) {
  const most = CHARACTERS.line, whole = indent + width(words);
  if (whole <= most || words.length === 1) return { cost: 0, lines: [words] };
  return cheapest(words.slice(1).map((word, i) => {
    const lines = [words.slice(0, i + 1), words.slice(i + 1)], upper = indent + width(lines[0]);
    const fits = (upper <= most || i === 0) && (width(lines[1]) <= most || lines[1].length === 1);
    const unevenness = (2 * Math.abs(upper - whole / Math.ceil(whole / most))) / most;
    return { lines, cost: fits ? breakCost(words[i], word) + COST.unevenness * unevenness : Infinity };
  }));
}

// Return what a cue costs for its length and its time, wherever its lines break.
function cueCost(words, indent, nextStart) {
  const characters = width(words), seconds = words.at(-1).end - words[0].start;
  const fill = Math.max(characters / (2 * CHARACTERS.line), seconds / SECONDS.cue);
  const spare = nextStart - words[0].start;
  const missing = (characters + indent) / CHARACTERS.perSecond - spare;
  return 1 + fill ** 2 + COST.orphan * (words.length === 1)
    + COST.fewCharacters * (characters < CHARACTERS.few) + COST.flash * (spare < SECONDS.leastCue)
    + (missing > 0 ? COST.hurry + COST.missingSecond * missing : 0);
}

// Return the start, the cost and the lines of each cue that may end before a word, longest first.
function lastCues(turn, end) {
  const { words, label } = turn, found = [];
  let cost = end < words.length ? breakCost(words[end - 1], words[end]) : 0;
  for (let start = end - 1; start >= 0; start--) {
    const own = words.slice(start, end), laid = layout(own, label.length);
    if (own.length > 1) {
      const pause = own[1].start - own[0].end, isTooLong = own.at(-1).end - own[0].start > SECONDS.cue;
      if (pause > SECONDS.longPause || isTooLong || laid.cost === Infinity) break;
      cost += COST.innerPause * (pause > PAUSE_SECONDS);
      cost += COST.innerSentence * ENDS_SENTENCE.test(own[0].word);
    }
    const [upper, lower] = laid.lines;
    const lineCost = lower ? LINE_WEIGHT * (breakCost(upper.at(-1), lower[0]) - PLAIN_COST) : 0;
    const total = cost + lineCost + cueCost(own, label.length, startAt(turn, end));
    found.unshift({ start, cost: total, lines: laid.lines });
  }
  return found;
}

function cue(lines, label, nextStart) {
  const words = lines.flat(), { start, speaker } = words[0], spokenUntil = words.at(-1).end;
  const reading = Math.max((label.length + width(words)) / CHARACTERS.perSecond, SECONDS.leastCue);
  const wanted = Math.max(spokenUntil + SECONDS.linger, start + reading);
  const end = Math.max(Math.min(wanted, nextStart, start + SECONDS.cue), spokenUntil);
  return { start, end, speaker, text: label + lines.map(text).join("\n") };
}

function cuesOfTurn(turn) {
  const best = [{ start: 0, cost: 0 }]; // for each prefix, its cost and its last cue
  for (let end = 1; end <= turn.words.length; end++) {
    best.push(cheapest(lastCues(turn, end).map((x) => ({ ...x, cost: best[x.start].cost + x.cost }))));
  }
  const found = [];
  for (let end = turn.words.length; end > 0; end = best[end].start) {
    found.unshift(cue(best[end].lines, turn.label, startAt(turn, end)));
  }
  return found;
}

// A cue has one speaker, whose name starts its text if `hasLabels` is true.
export function cues(words, hasLabels = false) {
  return turns(words).flatMap((turn, i, all) => cuesOfTurn({
    words: turn,
    label: hasLabels ? labelText(turn[0]) : "",
    nextStart: all[i + 1]?.[0].start ?? Infinity,
  }));
}
