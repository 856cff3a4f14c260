// Groups words into turns and cues. It follows output/subtitles.py, which explains the costs.

const LINE_CHARACTERS = 42, FEW_CHARACTERS = 20;
const SECONDS = { cue: 6, leastCue: 1, linger: 0.4, pause: 0.6, longPause: 1.5 };
const COST = {
  orphan: 6, fewCharacters: 1, flash: 6, innerPause: 2.5, innerSentence: 2.5, break: 1.5, dangling: 1,
};
const LEADING_WORD =
  /^(a|an|the|his|her|its|my|our|their|your|mr|mrs|i|and|but|or|if|as|at|by|for|from|in|of|on|to|with)\.?$/i;
const ENDS_SENTENCE =
  /([!?\u3002\uff01\uff1f]|(?<!(?<![\w'])[A-Za-z]|\bMrs?|\bMs|\bDr|\bSt)\.)[^\p{L}\d,;:]*$/u;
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

const labelled = (label, [first, ...rest]) => [{ ...first, word: label + (first?.word ?? "") }, ...rest];
const width = (words) => text(words).replace(WIDE, "  ").length;
const startAt = ({ words, nextStart }, place) => words[place]?.start ?? nextStart;
const cheapest = (options) => options.reduce((best, x) => (x.cost < best.cost ? x : best));

function breakCost(words, place) {
  const last = words[place - 1];
  if (place === words.length || ENDS_SENTENCE.test(last.word)) return 0;
  const haste = Math.max(1 - (words[place].start - last.end) / SECONDS.pause, 0);
  if (/[,;:\uff0c\u3001]$/.test(last.word)) return (COST.break * haste) / 4;
  return COST.break * haste + COST.dangling * LEADING_WORD.test(last.word);
}

// Return the start and the cost of each cue that may end before the word at `end`, longest first.
function lastCues(passage, end) {
  const { words, label } = passage, found = [], upper = [], lower = [];
  let cost = breakCost(words, end);
  for (let start = end - 1; start >= 0; start--) {
    const word = words[start], isAlone = start === end - 1;
    const seconds = words[end - 1].end - word.start;
    (!upper.length && width([word, ...lower]) <= LINE_CHARACTERS ? lower : upper).unshift(word);
    if (!isAlone) {
      const pause = words[start + 1].start - word.end;
      const isTooWide = width(labelled(label, upper)) > LINE_CHARACTERS;
      if (pause > SECONDS.longPause || seconds > SECONDS.cue || isTooWide) break;
      cost += COST.innerPause * (pause > SECONDS.pause);
      cost += COST.innerSentence * ENDS_SENTENCE.test(word.word);
    }
    const characters = width(upper) + width(lower);
    const fill = Math.max(characters / (2 * LINE_CHARACTERS), seconds / SECONDS.cue);
    const isFlash = startAt(passage, end) - word.start < SECONDS.leastCue;
    const faults = COST.orphan * isAlone + COST.fewCharacters * (characters < FEW_CHARACTERS);
    found.unshift({ start, cost: cost + 1 + fill ** 2 + faults + COST.flash * isFlash });
  }
  return found;
}

function lines(words) {
  if (words.length === 1 || width(words) <= LINE_CHARACTERS) return [text(words)];
  const splits = words.slice(1).map((_, i) => {
    const halves = [words.slice(0, i + 1), words.slice(i + 1)], [upper, lower] = halves.map(width);
    const cost = 4 * (Math.abs(upper - lower) / LINE_CHARACTERS) + breakCost(words, i + 1);
    return { halves, cost, fits: Math.max(upper, lower) <= LINE_CHARACTERS };
  });
  const fitting = splits.filter((split) => split.fits);
  return cheapest(fitting.length ? fitting : splits).halves.map(text);
}

function cuesOfTurn(passage) {
  const { words, label } = passage;
  const best = [{ start: 0, cost: 0 }]; // for each prefix, its cost and its last cue's start
  for (let end = 1; end <= words.length; end++) {
    const options = lastCues(passage, end);
    best.push(cheapest(options.map((x) => ({ start: x.start, cost: best[x.start].cost + x.cost }))));
  }
  const found = [];
  for (let end = words.length; end > 0; end = best[end].start) {
    const own = words.slice(best[end].start, end), start = own[0].start;
    const read = Math.max(own.at(-1).end + SECONDS.linger, start + SECONDS.leastCue);
    const cue = { start, end: Math.min(read, startAt(passage, end)), speaker: own[0].speaker };
    found.unshift({ ...cue, text: lines(labelled(label, own)).join("\n") });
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
