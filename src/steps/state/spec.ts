import {
  anything,
  choice,
  count,
  type Fields,
  flag,
  keepingSpelling,
  settings,
  text,
} from "../../dag/fields/define.ts";
import { PLAIN_LOCAL_TRAITS, type StepType } from "../step-type.ts";

const KEY = text("The entry's key.");
const VALUE = keepingSpelling(anything("Any JSON value, up to 1 MiB."));
const EXPECTED_VERSION = count("Fail unless the entry has this version. 0 stands for no entry.");

type Verb = "get" | "set" | "delete" | "list" | "diff";

function stateType(verb: Verb, description: string, fields: Fields, required: readonly string[]): StepType {
  return {
    action: `state.${verb}`,
    traits: PLAIN_LOCAL_TRAITS,
    loadExecutor: async () => (await import("./executor.ts")).STATE_EXECUTORS[verb],
    description,
    options: settings(
      "The entry, and where it is kept.",
      {
        ...fields,
        scope: choice("Which runs share the entry.", ["dag", "root_dag", "global", "custom"], "dag"),
        namespace: text("Replaces the name that the scope implies. `scope: custom` needs it."),
      },
      required,
    ),
    check({ options, report }) {
      if (options.text("scope") === "custom" && !options.has("namespace"))
        report.error(options.locationOf("scope"), '"scope: custom" needs "namespace".');
    },
  };
}

export const STATE_TYPES: readonly StepType[] = [
  stateType(
    "get",
    "Prints a value kept across runs.",
    {
      key: KEY,
      default: keepingSpelling(anything("The value to print when there is no entry.")),
      required: flag("Fail when there is no entry."),
    },
    ["key"],
  ),
  stateType(
    "set",
    "Keeps a value across runs.",
    {
      key: KEY,
      value: VALUE,
      expected_version: EXPECTED_VERSION,
      create_only: flag("Fail when the entry exists."),
    },
    ["key", "value"],
  ),
  stateType("delete", "Forgets a value.", { key: KEY }, ["key"]),
  stateType(
    "list",
    "Prints the entries as JSON.",
    {
      prefix: text("Only keys that start with this."),
      limit: count("The most entries to print. 0 for no limit."),
      include_values: flag("Print the values too."),
    },
    [],
  ),
  stateType(
    "diff",
    "Reports whether a value differs from the one kept.",
    {
      key: KEY,
      value: VALUE,
      expected_version: EXPECTED_VERSION,
      update: flag("Keep the new value.", true),
    },
    ["key", "value"],
  ),
];
