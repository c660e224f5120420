// Reads the English sentences with which forms ask for consent, and people give it.

import { wordsOf } from "../cells.ts";
import { longPattern } from "../patterns.ts";

/** What carriers require on a form. It says nothing about what a yes means. */
const SMALL_PRINT = new RegExp(
  [
    /\b(?:you (?:can|may) )?(?:reply(?:ing)?|text(?:ing)?|txt|send)(?: with| the word)? \W?(?:stop|help)\b/,
    /\b(?:stop|help) (?:to|for|=) /,
    /\b(?:i understand (?:that )?)?(?:you|i) (?:can|may) (?:opt.?out|unsubscribe|withdraw|cancel|stop)/,
    /\b(?:opt.?out|unsubscribe|cancel) (?:at )?any ?time/,
    /\b(?:standard )?(?:msg|message|messaging)\b[^.]{0,20}\b(?:rates?|frequency)/,
    /\bconsent is not\b|\bno purchase\b|\bwe (?:will never|never|do not|don't|won't|will not) (?:share|sell|spam)/,
  ].map(({ source }) => `(?:${source})[^.?!)]*`).join("|"),
  "gi",
);

/** Words that may turn a sentence round, or narrow it. Patterns match `wordsOf(text)`. */
export const NEGATION = longPattern(String.raw`
    \b(no|not|non|none|never|dont|doesnt|wont|cant|cannot|nor|stop\w*|out|off|un(?!til|der|
    it)\w+|mind|object\w*|refus\w*|declin\w*|exclu\w*|remov\w*|without|instead|rather|
    except|only|but|less|fewer|cancel\w*|block\w*|pause\w*|skip\w*|mute\w*|disabl\w*|
    withdr\w*|end|quit|leave|avoid|cease)\b`);

/** The ways in which a sentence that gives consent, or asks for it, begins. */
const OPENINGS = [
  "(?:by .{0,120})?(?:i|you) (?:hereby )?(?:agree|consent|accept|authori[sz]e|allow|give (?:my |your )?(?:permission|consent))",
  "(?:i would|id|i) (?:like|love|want|wish)|(?:i am|im) happy",
  "(?:may|can|could) we|you (?:may|can)|is it ok(?:ay)?|do we have your (?:permission|consent)",
  "(?:do|would) you (?:like|want|wish|agree|consent|accept|allow|give)|are you (?:happy|ok(?:ay)?)|(?:want|like) to",
  "(?:check|tick) (?:here|this box|the box) (?:to|if you (?:would like|want|agree))",
  "(?:text|send|contact|notify|keep|sign) me|sign up (?:for|to)|(?:agree|consent|opt in|subscribe) (?:to|for)|receive|get",
];
const AGREES = new RegExp(`^(?:yes |please )*(?:${OPENINGS.join("|")})\\b`);

/** A text as lower-case words, without its small print. */
export function mainWords(text: string): string {
  return wordsOf(text.replace(SMALL_PRINT, " "));
}

/**
 * Whether these words agree to something, or ask someone to, with nothing that could turn that
 * round.
 */
export function agrees(words: string): boolean {
  return AGREES.test(words) && !NEGATION.test(words);
}
