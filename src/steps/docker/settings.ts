import { type Json, jsonToText } from "../../base/json.ts";
import { UserError } from "../../base/user-error.ts";
import { expandContainerWord } from "../../values/container.ts";
import { expandPath } from "../../values/expand.ts";
import type { Scope } from "../../values/scope.ts";
import { expandWords, splitCommand } from "../../values/words.ts";
import { Options } from "../options.ts";
import type { Target } from "./target.ts";

const NAME = /^\/?[a-zA-Z0-9][\w.-]*$/;
const IMAGE = /^(?!.*(?:\.\.|\/\/|\/\.))[\w[][\w.:/@[\]-]*$/;

/** A container's settings, filled in from one scope as they are read. */
export class Settings extends Options {
  readonly target: Target;
  readonly scope: Scope;

  constructor(target: Target, scope: Scope) {
    super(target.written, { scope, workingDir: "/" }, target.label);
    this.target = target;
    this.scope = scope;
  }

  /** Undefined when it is unset or empty. */
  word(key: string, fallback?: Json): string | undefined {
    return expandContainerWord(jsonToText(this.written[key] ?? fallback ?? ""), this.scope) || undefined;
  }

  /** A list of words, or one text to split into them. */
  words(key: string): string[] | undefined {
    const written = this.written[key] ?? undefined;
    if (written === undefined) return undefined;
    return expandWords(
      Array.isArray(written) ? written.map(jsonToText) : splitCommand(jsonToText(written)),
      this.scope,
    );
  }

  list(key: string): string[] {
    return [this.written[key] ?? []].flat().map(jsonToText);
  }

  image(): string {
    return this.#fitting("image", IMAGE, "an image's name, such as alpine:3");
  }

  containerName(key: "name" | "exec"): string {
    return this.#fitting(key, NAME, 'a container\'s name, made of letters, digits, "_", "." and "-"');
  }

  /** Who runs the commands, and where. `raw` is the block of Docker's that may say so too. */
  identity(raw: "container" | "exec"): { User?: string; WorkingDir?: string } {
    const { User, WorkingDir } = this.target.raw[raw];
    const folder = jsonToText(this.written.working_dir ?? WorkingDir ?? "");
    return { User: this.word("user", User), WorkingDir: expandPath(folder, this.scope).text || undefined };
  }

  /** Names become part of a request's path. */
  #fitting(key: string, pattern: RegExp, expected: string): string {
    const text = this.word(key) ?? "";
    if (pattern.test(text)) return text;
    throw new UserError(`"${text}" is not ${expected}. Correct it, or define what it refers to.`);
  }
}
