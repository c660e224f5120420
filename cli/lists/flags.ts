import type { Command } from "commander";
import { collect } from "../command.ts";

/** Adds the flags that say how to read a list. */
export function addFileFlags(command: Command): Command {
  return command
    .option("--region <US>", "The country of numbers that have no country code")
    .option("--phone-column <name>", "The column with the numbers")
    .option("--country-column <name>", "The column with their countries")
    .option("--only <Column=value>", "Only the rows with this value. Repeat it for more", collect)
    .option("--except <Column=value>", "Not the rows with this value. Repeat it for more", collect)
    .option(
      "--ignore-column <name>",
      "A column that is not consent, a country or the number",
      collect,
    )
    .option("--ignore-unclear", "Ignore unclear yes/no columns, and skip rows with unclear notes")
    .option("--sheet <name>", "A workbook's sheet")
    .option("--include-hidden", "Also the rows that the sheet hides")
    .option("--encoding <name>", "The file's encoding, if it is not Unicode or Windows-1252");
}
