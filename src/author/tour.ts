import { mkdir, mkdtemp, realpath, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { JsonObject } from "../base/json.ts";
import type { Settings } from "../config/settings.ts";
import { SCRIPTED_PROVIDER } from "../llm/providers.ts";
import type { ModelChoice } from "./chat-types.ts";

const NAME = "word-report";
const WORKFLOW = `description: Counts the words and lines of a text
type: graph
steps:
  - id: sample
    run: printf 'workflows are tools\\nand tools are workflows\\n' > sample.txt
  - id: words
    depends: [sample]
    run: sleep 1; wc -w < sample.txt
    output: WORDS
  - id: lines
    depends: [sample]
    run: sleep 2; wc -l < sample.txt
    output: LINES
  - id: report
    depends: [words, lines]
    run: echo "$WORDS words in $LINES lines"
`;

function call(text: string, name: string, given: JsonObject): JsonObject {
  return { text, tool_calls: [{ name, arguments: given }] };
}

/** A script cannot see whether a call was allowed, so no turn claims that one was. */
const SCRIPT: readonly { readonly message: string; readonly turns: readonly JsonObject[] }[] = [
  {
    message: "Write a workflow that counts the words and lines of a text",
    turns: [
      call(
        "This is a tour: my words are scripted, but the tools really run, in a temporary folder. First I look up how steps are ordered.",
        "schema",
        { path: "steps.depends" },
      ),
      call("Here is a draft, with a slip in it on purpose.", "write_dag", {
        name: NAME,
        content: WORKFLOW.replace("[words, lines]", "[words, line]"),
      }),
      call("A file that does not load is never saved, and never put to you. I correct it.", "write_dag", {
        name: NAME,
        content: WORKFLOW,
      }),
      {
        text: "Every save shows its diff and asks first, and `/undo` takes it back. Next, ask me to run it.",
      },
    ],
  },
  {
    message: "Run it",
    turns: [
      call("Running asks too. `words` and `lines` run side by side.", "run_dag", { name: NAME }),
      {
        text: "When a step fails I get its log, and can mend the workflow. That is the tour: choose a model with `/model` to write your own.",
      },
    ],
  },
];

export interface Tour {
  readonly settings: Settings;
  readonly workingDir: string;
  readonly model: ModelChoice;
  nextMessage(turns: number): string | undefined;
  remove(): Promise<void>;
}

/** Sets a tour up in a temporary folder, with none of the user's settings. */
export async function setUpTour(own: Settings): Promise<Tour> {
  const folder = await realpath(await mkdtemp(join(tmpdir(), "dagwright-tour-")));
  const [home, dagsFolder] = [join(folder, "home"), join(folder, "dags")];
  await mkdir(dagsFolder);
  await writeFile(join(folder, "tour"), JSON.stringify({ turns: SCRIPT.flatMap(({ turns }) => turns) }));
  const messages = SCRIPT.flatMap(({ message, turns }) => turns.map(() => message));
  return {
    settings: {
      ...own,
      home,
      dagsFolder,
      configFile: join(home, "config.yaml"),
      baseConfigFile: undefined,
      llm: undefined,
    },
    workingDir: folder,
    model: { provider: SCRIPTED_PROVIDER, model: "tour" },
    nextMessage: (turns) => messages[turns],
    remove: () => rm(folder, { recursive: true, force: true }),
  };
}
