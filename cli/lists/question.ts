// The one way in which a list's reader asks: it shows every choice as a flag, with its effect.

import { ask, say } from "../../app/terminal.ts";
import { UserError } from "../../app/user_error.ts";

/** Something that a person has to judge, and what they can say about it. */
export interface Topic<T> {
  text: string;
  choices: Array<{ flag: string; effect: string; answer: T }>;
}

/** Has a person take exactly one of a topic's choices. */
export async function chooseOne<T>(topic: Topic<T>): Promise<T> {
  const flags = topic.choices.map(({ flag }) => flag).join(" or ");
  const chosen = await choose([topic], "Type the choice to use:", `${topic.text}: pass ${flags}`);
  if (chosen.length !== 1) throw new UserError("That is not one choice, so nothing was done");
  say(`Next time, pass ${chosen[0]!.flag}`);
  return chosen[0]!.answer;
}

/** Shows the topics, and returns the choices taken. With no terminal, it throws the `refusal`. */
export async function choose<T>(
  topics: ReadonlyArray<Topic<T>>,
  prompt: string,
  refusal: string,
): Promise<Topic<T>["choices"]> {
  const isTerminal = Deno.stdin.isTerminal();
  const all = topics.flatMap(({ choices }) => choices);
  for (const { text, choices } of topics) {
    say(text);
    for (const choice of choices) {
      const number = isTerminal ? `${all.indexOf(choice) + 1}. ` : "";
      say(`  ${number}${choice.flag}  ${choice.effect}`);
    }
  }
  if (!isTerminal) throw new UserError(refusal);
  const reply = await ask(prompt);
  if (/^no(ne)?$/i.test(reply)) return [];
  const chosen = reply.split(/[\s,]+/).map((number) => all[Number(number) - 1]);
  if (chosen.every((choice) => choice !== undefined)) return chosen;
  throw new UserError("That names none of the choices, so nothing was done");
}
