import { secret, setting, type SettingTable, url } from "./setting.ts";
import { UserError } from "./user_error.ts";

type Value<Table extends SettingTable, Name extends keyof Table> = ReturnType<Table[Name]["parse"]>;

/** The names of a table's settings. */
export type NameIn<Table> = keyof Table & string;
/** The names of those whose value is text. */
export type TextNameIn<Table extends SettingTable> = {
  [Name in NameIn<Table>]: Value<Table, Name> extends string ? Name : never;
}[NameIn<Table>];

/** The one row that every provider shares with the server. */
export const PUBLIC = { PUBLIC_URL: setting(url, "The server's address as providers see it") };

/** Reads a table's settings. Each is checked as it is read, so an unused one stops no command. */
export class SettingReader<Table extends SettingTable> {
  readonly #table: Table;
  readonly #values: Readonly<Record<string, string | undefined>>;

  constructor(table: Table, values: Readonly<Record<string, string | undefined>>) {
    this.#table = table;
    this.#values = values;
  }

  /** Reads the same values through a part of the table. */
  part<Part extends SettingTable>(part: Part): SettingReader<Part> {
    return new SettingReader(part, this.#values);
  }

  /** A setting's value or, if it is unset, `fallback` or else the table's default. */
  get<Name extends NameIn<Table>>(
    name: Name,
    fallback?: Value<Table, Name>,
  ): Value<Table, Name> | Table[Name]["default"] {
    const { parse, default: usual } = this.#table[name]!;
    const text = parse === secret ? this.#values[name] : this.text(name);
    return text === undefined ? fallback ?? usual : parse(text, name);
  }

  /** A setting as it was written, with no check and no default. An empty one counts as unset. */
  text(name: NameIn<Table>): string | undefined {
    return this.#values[name] || undefined;
  }

  /** The text of a setting that the command cannot do without. */
  required(name: NameIn<Table>): string {
    const value = this.text(name);
    if (value === undefined) throw new UserError(`${name} is not set`);
    return value;
  }

  /** A secret and, during a rotation, the one in `<name>_PREVIOUS`. */
  secrets(name: NameIn<Table>): string[] | undefined {
    const current = this.get(name) as string | undefined;
    const previousName = `${name}_PREVIOUS`;
    const previous = this.text(previousName) && this.get(previousName) as string;
    if (previous && !current) throw new UserError(`${previousName} is set, but ${name} is not`);
    return current ? [current, ...previous ? [previous] : []] : undefined;
  }

  /** Where providers reach one of the server's routes, if `PUBLIC_URL` says. */
  routeUrl(path: string): string | undefined {
    const base = this.part(PUBLIC).get("PUBLIC_URL")?.replace(/\/+$/, "");
    if (base && /[?#]/.test(base)) throw new UserError("PUBLIC_URL must not have a query");
    return base && base + path;
  }
}
