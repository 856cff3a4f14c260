// Says how bad it is to end a cue or a line between two words. It follows output/breaks.py.

export const PAUSE_SECONDS = 0.6;
export const PLAIN_COST = 3;
const COST = { clause: 0.4, phrase: 1.2, dangling: 2, bond: 12 };

const oneOf = (words) => new RegExp(`^(${words.trim().split(/\s+/).join("|")})$`, "i");
const ARTICLE = /^(a|an|the|mr|mrs|ms|dr|st|der|die|das|ein|eine|el|la|le|les|los|las|il|un|una|une)\.?$/i;
const OPENS_PHRASE = oneOf(`and but or nor so if as because although though unless until while when
  where whether that which who than since about above after against among around at before behind
  below between by during for from in into like of on onto over through to towards? under upon with
  within without`);
const LEADS = oneOf("his her its my our their your i");
const NUMBER = oneOf(String.raw`\W?\d.* (zero one two three four five six seven eight nine ten eleven
  twelve \w+teen (twen thir for fif six seven eigh nine)ty hundred thousand [mb]illion)(-\w+)?`);
const NAME = /^(?!I(\W|$))\p{Lu}/u;
export const ENDS_SENTENCE =
  /([!?\u3002\uff01\uff1f\u061f\u06d4\u0964]|(?<!(?<![\w'])[A-Za-z]|\bMrs?|\bMs|\bDr|\bSt)\.)[^\p{L}\d,;:]*$/u;

function areBound(left, right) {
  if (ARTICLE.test(left)) return true;
  if (NUMBER.test(left)) {
    return (right === "and" && ["hundred", "thousand"].includes(left)) || !OPENS_PHRASE.test(right);
  }
  return NAME.test(left) && (NAME.test(right) || /^\d/.test(right));
}

export function breakCost(before, after) {
  const left = before.word, right = after.word;
  if (ENDS_SENTENCE.test(left)) return 0;
  const haste = Math.min(Math.max(1 - (after.start - before.end) / PAUSE_SECONDS, 0), 1);
  if (/[,;:\uff0c\u3001\u060c]$/.test(left)) return COST.clause * haste;
  const cost = haste * (OPENS_PHRASE.test(right) ? COST.phrase : PLAIN_COST);
  const isDangling = OPENS_PHRASE.test(left) || LEADS.test(left);
  return cost + COST.dangling * isDangling + COST.bond * areBound(left, right);
}
