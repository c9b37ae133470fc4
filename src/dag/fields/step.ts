import { constants } from "node:os";
import type { Report } from "../diagnostic.ts";
import { type Node, nodeText } from "../yaml/node.ts";
import {
  amount,
  anything,
  choice,
  count,
  dictionary,
  either,
  type Fields,
  flag,
  formerly,
  hinted,
  keepingSpelling,
  LOG_OUTPUT,
  listOf,
  matching,
  oneOrMany,
  orReference,
  record,
  type Schema,
  TEXT,
  text,
  textByName,
  textOrList,
  variables,
  WORKER_SELECTOR,
  withPatterns,
} from "./define.ts";
import { container } from "./integrations.ts";

const EXPECTED = withPatterns(text("What a line of the text must equal, or match after `re:`."));

const CONDITION = hinted(
  record("A command that must exit 0, or text to compare with `expected`.", {
    condition: formerly(text("The command, or with `expected` the text."), "command"),
    eval: text("Text to compare with `expected`, in which `$(…)` runs."),
    expected: EXPECTED,
    negate: flag("Pass when the test fails."),
  }),
  { check: checkCondition },
);

export function preconditions(description: string): Schema {
  return formerly(
    oneOrMany(description, { anyOf: [text("A command that must exit 0."), CONDITION] }),
    "precondition",
  );
}

export const BACKOFF = hinted(
  either(
    "What each wait is multiplied by: a number above 1, or true for 2.",
    { type: "boolean" },
    { type: "number" },
  ),
  { check: checkBackoff },
);

function exitCodesField(description: string): Schema {
  return formerly(oneOrMany(description, { type: "integer" }), "exit_codes");
}

const PACING: Fields = {
  interval_sec: orReference(amount("Seconds to wait in between.", { default: 0 })),
  backoff: BACKOFF,
  max_interval_sec: orReference(amount("The longest wait, in seconds.")),
};

/** The step fields that `defaults` can set. */
export const POLICY_FIELDS: Fields = {
  env: variables("Variables for the step, evaluated in order."),
  preconditions: preconditions("Tests that must all pass, or the step is skipped."),
  continue_on: either(
    "When later steps run although this one did not succeed.",
    choice("The status to go on after.", ["failed", "failure", "skipped"]),
    record("Any match counts.", {
      failure: formerly(flag("Go on after any failure."), "failed"),
      skipped: flag("Go on when the step is skipped."),
      exit_code: exitCodesField("Go on after these exit codes."),
      output: withPatterns(oneOrMany("Go on when stdout contains one of these, or matches it after `re:`.")),
      mark_success: flag("Record a matched failure as a success."),
    }),
  ),
  retry_policy: record(
    "Runs the step again after a failure.",
    {
      limit: orReference(count("Attempts after the first.")),
      ...PACING,
      exit_code: exitCodesField("Retry only these exit codes."),
    },
    ["limit"],
  ),
  repeat_policy: record("Runs the step again while or until a test passes.", {
    repeat: either(
      "Whether a passing test repeats the step or ends it. True means `while`.",
      choice("The mode.", ["while", "until"]),
      { type: "boolean" },
    ),
    condition: text("A command that must exit 0, or with `expected` text to compare."),
    expected: EXPECTED,
    exit_code: exitCodesField("Without a condition, the test is whether the exit code is one of these."),
    limit: orReference(count("The most executions in all.")),
    ...PACING,
  }),
  timeout_sec: amount("Seconds after which the step is stopped and fails. 0 for no limit."),
  signal_on_stop: hinted(text("The signal that asks the step to stop.", { default: "SIGTERM" }), {
    check: checkSignal,
  }),
  mail_on_error: flag("Send the DAG's `error_mail` when the step fails."),
};

export function fullSignalName(written: string): string {
  return written.toUpperCase().replace(/^(SIG)?/, "SIG");
}

function checkSignal(node: Node, report: Report): void {
  const name = fullSignalName(nodeText(node) ?? "");
  // The usual ones go first, to win a tie for the nearest name.
  const known = ["SIGTERM", "SIGINT", "SIGKILL", ...Object.keys(constants.signals)];
  if (known.includes(name)) return;
  report.error(
    node.location,
    `Unknown signal "${nodeText(node)}".${report.suggest(name, known) || " Use a name such as SIGTERM or SIGINT."}`,
  );
}

function checkBackoff(node: Node, report: Report): void {
  if (node.kind === "scalar" && typeof node.value === "number" && node.value !== 0 && node.value <= 1) {
    report.error(
      node.location,
      '"backoff" must be above 1, or true for 2. Leave it out for a constant interval.',
    );
  }
}

function checkCondition(node: Node, report: Report): void {
  if (node.kind !== "map") return;
  if (node.has("condition") === node.has("eval")) {
    report.error(node.location, 'A precondition needs exactly one of "condition" and "eval".');
  } else if (node.has("eval") && !node.has("expected")) {
    report.error(
      node.location,
      '"eval" needs "expected" to compare with. To test an exit code, use "condition".',
    );
  }
}

const DECODING: Fields = {
  decode: choice("How to read the text.", ["text", "json", "yaml"], "text"),
  select: text("A jq-style path into the decoded value, such as `.items[0].id`."),
};

export const OUTPUT_FIELD = record("Where one output comes from.", {
  value: anything("A literal, which may hold references."),
  from: choice("The text to read.", ["stdout", "stderr", "file"]),
  path: text("The file, with `from: file`."),
  ...DECODING,
});

export const OUTPUT_VARIABLE = record("A variable that holds the trimmed stdout.", {
  name: text("The variable's name."),
  key: text("Its key in the run's outputs."),
  omit: flag("Leave it out of the run's outputs."),
});

export const ARTIFACT_PATH = "^(?![/\\\\~])(?!(.*/)?\\.\\.(/|$)).";
const ARTIFACT = matching(
  text("A path inside the run's artifact folder."),
  ARTIFACT_PATH,
  'a relative path without ".."',
);
const NAMED_FIELDS = keepingSpelling(
  dictionary("Outputs by name: a literal, `{value}` or `{from, path, decode, select}`."),
);

const OUTPUT_FIELDS: Fields = {
  output: either(
    "A variable for the trimmed stdout, or a map of fields read as `${id.output.name}`.",
    TEXT,
    NAMED_FIELDS,
  ),
  outputs: listOf(
    "Outputs that the step appends to `$DAGU_OUTPUT_FILE`, read as `${steps.id.outputs.name}`.",
    {
      anyOf: [
        record(
          "An output.",
          {
            name: text("The output's name."),
            type: choice("What the value must be.", ["string", "json"], "string"),
            description: text("What the output holds."),
            path: text("Not supported: the file that a build step makes."),
          },
          ["name"],
        ),
        text("An output's name."),
      ],
    },
  ),
  output_schema: dictionary("A JSON Schema that stdout must fit. A chat step asks its model for that shape."),
  stdout: either(
    "Where stdout also goes.",
    text("A file."),
    record("An artifact, or outputs of the run.", {
      artifact: ARTIFACT,
      outputs: either(
        "Publishes stdout as outputs, read as `${id.outputs.name}`.",
        text("One output's name."),
        record("How to read stdout.", {
          field: text("The name of the one output. Without it or `fields`, stdout is an object of outputs."),
          fields: NAMED_FIELDS,
          ...DECODING,
        }),
      ),
    }),
  ),
  stderr: either(
    "Where stderr also goes.",
    text("A file."),
    record("An artifact.", { artifact: ARTIFACT }, ["artifact"]),
  ),
};

/** A step's schema depends on its action, so steps are checked one at a time as they are built. */
export const STEP_REFERENCE: Schema = { $ref: "#/definitions/step" };

const ITEM_LIST = keepingSpelling(listOf("The items.", {}));
const MAX_CONCURRENT = count("How many items run at one time.", { minimum: 1, default: 10 });

export const STEP_FIELDS: Fields = {
  id: matching(
    text("The step's name in `depends` and in references such as `${id.output}`."),
    "^[a-zA-Z][a-zA-Z0-9_]{0,39}$",
    "a letter followed by up to 39 letters, digits or underscores (no hyphens)",
  ),
  name: text("The name to show. By default the id."),
  description: text("What the step does."),
  depends: oneOrMany("Ids or names of the steps that must end first."),
  run: textOrList("A shell command, a script of several lines, or a list of commands."),
  action: text("The step type, for a step that is not a shell command."),
  with: dictionary("The step type's options."),
  working_dir: formerly(text("The folder to run in, relative to the DAG's."), "dir"),
  container: container("The container to run this step in, instead of the DAG's."),
  ...POLICY_FIELDS,
  ...OUTPUT_FIELDS,
  log_output: LOG_OUTPUT,
  idempotent: flag("Running the step twice is harmless, so an interrupted run may repeat it."),
  mail_on: record("When to send mail about this step.", {
    success: flag("Send `info_mail` when the step succeeds."),
    failure: flag("Send `error_mail` when the step fails."),
  }),
  parallel: either(
    "Runs the child DAG once per item, which it reads as `${ITEM}`.",
    ITEM_LIST,
    text("A JSON array, or items separated by spaces or commas."),
    record(
      "Items and a limit.",
      { items: either("A list, or text that yields one.", ITEM_LIST, TEXT), max_concurrent: MAX_CONCURRENT },
      ["items"],
    ),
  ),
  foreach: record(
    "Runs inline steps once per item.",
    {
      items: either("A list, or text that yields a JSON array.", ITEM_LIST, TEXT),
      as: matching(
        text("The item's name in `${foreach.<name>}`.", { default: "item" }),
        "^(?!(index|key)$)[A-Za-z_]\\w*$",
        'a name other than "index" and "key"',
      ),
      key: text("Text that identifies an item. By default its index."),
      max_concurrent: MAX_CONCURRENT,
      steps: listOf("The steps to run for each item.", STEP_REFERENCE, { minItems: 1 }),
      collect: textByName("Values to gather from each item that succeeds."),
    },
    ["items", "steps"],
  ),
  approval: record("Waits for a person after the step has run.", {
    prompt: text("What to ask."),
    input: oneOrMany("Variables that the approver may set for later steps."),
    required: oneOrMany("Those of `input` that must be given."),
    rewind_to: text("The step to run again from after a push-back."),
  }),
  worker_selector: WORKER_SELECTOR,
  inputs: anything("Not supported: the files that a build step reads."),
  dependencies: anything("Not supported: files to send to a worker. To order steps, use `depends`."),
};

export const STEP = record("One unit of work.", STEP_FIELDS);
