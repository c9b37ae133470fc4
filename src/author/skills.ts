import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { parse } from "yaml";
import { oneLine } from "../base/display-text.ts";
import { isJsonObject, type JsonObject } from "../base/json.ts";
import { readText } from "./files.ts";
import { installSkills } from "./install-skills.ts";
import type { Workspace } from "./workspace.ts";

const LONGEST_NAME = 64;
const LONGEST_DESCRIPTION = 1024;

export interface Skill {
  readonly name: string;
  readonly description: string;
  /** Its SKILL.md. */
  readonly path: string;
}

export async function seedSkills(dagsFolder: string): Promise<void> {
  const folder = join(dagsFolder, "skills");
  if ((await namesIn(folder)).length === 0) await installSkills(folder);
}

/** The folders of `<dags>/skills` that hold a SKILL.md. One whose front matter is broken goes by its folder's name. */
export async function findSkills({ dagsFolder, access }: Workspace): Promise<Skill[]> {
  const folder = join(dagsFolder, "skills");
  const skills: Skill[] = [];
  for (const own of await namesIn(folder)) {
    const path = join(folder, own, "SKILL.md");
    if ((await access.resolve(path)).guard === "keys") continue;
    const text = await readText(path).catch(() => undefined);
    if (text === undefined) continue;
    const { name, description } = frontMatterOf(text);
    skills.push({
      name: oneLine(typeof name === "string" && name.trim() ? name : own, LONGEST_NAME),
      description: oneLine(typeof description === "string" ? description : "", LONGEST_DESCRIPTION),
      path,
    });
  }
  return skills;
}

async function namesIn(folder: string): Promise<string[]> {
  return (await readdir(folder).catch(() => [])).filter((name) => !name.startsWith(".")).sort();
}

function frontMatterOf(text: string): JsonObject {
  try {
    const matter: unknown = parse(/^---\n(.*?)\n---/s.exec(text)?.[1] ?? "", { logLevel: "error" });
    return isJsonObject(matter) ? matter : {};
  } catch {
    return {};
  }
}
