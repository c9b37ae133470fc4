// The tools that look things up (DAGs, the schema, examples, skills), and the one that keeps notes.

import { dirname } from "node:path";
import { oneLine } from "../../base/display-text.ts";
import { didYouMean } from "../../base/nearest.ts";
import { shipped } from "../../base/shipped.ts";
import { UserError } from "../../base/user-error.ts";
import { ROOT_FIELDS } from "../../dag/fields/root.ts";
import { schemaAt } from "../../dag/schema.ts";
import { dagFilesIn, isFile, nameIn } from "../../dag-library/dag-files.ts";
import { DagLibrary } from "../../dag-library/library.ts";
import { STEP_TYPES } from "../../steps/catalog.ts";
import { readText } from "../files.ts";
import { checkedDagName, unifiedDiff } from "../saves.ts";
import { findSkills } from "../skills.ts";
import type { Workspace } from "../workspace.ts";
import { type AuthorTool, define, permissionToRead } from "./author-tool.ts";

const LONGEST_DESCRIPTION = 200;

export const LIST_DAGS_TOOL: AuthorTool = {
  definition: define("list_dags", "Lists the DAGs in the DAG folder."),
  plan: async (_, { workspace }) => ({
    async run() {
      const lines = (await workspace.dags()).map(({ name, path, description, error }) =>
        `${name} (${path}) ${oneLine(error === undefined ? description : `does not load: ${error}`, LONGEST_DESCRIPTION)}`.trim(),
      );
      return lines.join("\n") || `There is no DAG in ${workspace.dagsFolder} yet.`;
    },
  }),
};

export const SCHEMA_TOOL: AuthorTool = {
  definition: define("schema", "Gives the JSON Schema of a field or an action. With no path, lists them.", {
    "path?": "Such as steps, steps.retry_policy or http.request",
  }),
  plan: async ({ argumentTexts: texts }) => ({
    run() {
      const path = texts.get("path") ?? "";
      // The whole schema is several times what a result may hold.
      if (!/^\.*(dag)?\.*$/.test(path)) return JSON.stringify(schemaAt(STEP_TYPES, path));
      return [
        "Root fields:",
        ...Object.entries(ROOT_FIELDS).map(([name, { description }]) => `${name}: ${description}`),
        "\nActions:",
        ...STEP_TYPES.map(({ action, description }) => `${action}: ${description}`),
      ].join("\n");
    },
  }),
};

export const EXAMPLE_TOOL: AuthorTool = {
  definition: define("example", "Gives an example workflow. With no name, lists them.", {
    "name?": "From the list",
  }),
  plan: async ({ argumentTexts: texts }) => ({
    run() {
      const folder = shipped("dags");
      const examples = new Map(dagFilesIn(folder).map((path) => [nameIn(folder, path), path]));
      const library = new DagLibrary(folder, undefined);
      const wanted = texts.get("name");
      if (!wanted)
        return [...examples]
          .map(([name, path]) => `${name}: ${library.open(path).dag.description ?? ""}`)
          .join("\n");
      const path = examples.get(wanted);
      if (path !== undefined) return readText(path);
      throw new UserError(
        `There is no example "${wanted}".${didYouMean(wanted, examples.keys())} Leave the name out to list them.`,
      );
    },
  }),
};

export const USE_SKILL_TOOL: AuthorTool = {
  definition: define("use_skill", "Loads a skill's instructions.", { name: "One of the listed skills" }),
  async plan({ argumentTexts: texts }, { workspace }) {
    const skills = await findSkills(workspace);
    const skill = skills.find(({ name }) => name === texts.get("name"));
    if (!skill) {
      const names = skills.map(({ name }) => name).join(", ");
      throw new UserError(
        `There is no such skill. ${names ? `The skills are: ${names}.` : "None is installed."}`,
      );
    }
    const resolved = await workspace.access.resolve(skill.path);
    return {
      permission: permissionToRead(resolved),
      run: async () =>
        `This skill's files are in ${dirname(skill.path)}.\n\n${await readText(resolved.path)}`,
    };
  },
};

/** A note is read by every later chat, so it is asked for like any other write. */
export const REMEMBER_TOOL: AuthorTool = {
  definition: define(
    "remember",
    "Keeps a note for later chats: a preference of the user's, or a fact that was hard to find.",
    {
      text: { type: "string", minLength: 1, maxLength: 1000, description: "One short fact. Never a secret" },
      "dag?": "The DAG that it is about. Leave it out for a note about all work",
    },
  ),
  async plan({ argumentTexts: texts }, { workspace }) {
    const { memory, mask } = workspace;
    const written = texts.get("dag");
    const dag = written ? notedName(workspace, written) : undefined;
    const line = `- ${mask(texts.get("text") ?? "")
      .replace(/\s+/g, " ")
      .trim()}`;
    if (line === "- ") throw new UserError("The note is empty. Give the fact as text.");
    const path = memory.path(dag);
    return {
      permission: {
        title: dag === undefined ? "Remember this?" : `Remember this about ${dag}?`,
        change: { path, created: !isFile(path), diff: unifiedDiff("", `${line}\n`) },
        grant: { key: "remember", label: "keeping notes" },
      },
      run: () => memory.add(line, dag).then(() => `Noted in ${path}.`),
    };
  },
};

/** Notes are recalled by the file's name, which need not be the one that the DAG declares. It may not be saved yet. */
function notedName(workspace: Workspace, written: string): string {
  const path = workspace.findDagFile(written);
  return (path && workspace.dagName(path)) || checkedDagName(written);
}
