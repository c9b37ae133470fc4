import { existsSync, readFileSync } from "node:fs";
import fc from "fast-check";
import { expect, it } from "vitest";
import { outside } from "../../src/values/scope.ts";
import { callAsTool } from "../support/outside.ts";
import { Project, step } from "../support/project.ts";
import { type Outcome, PROPERTY, run, runLaunch, SHELLS, scopeOf } from "./fixtures.ts";

const STATEMENTS = [
  "x='a  b'; echo $x \"$x\" '$x ${x}' \\$x",
  "echo a b | awk '{print $1}'",
  "echo ab | sed 's/\\(a\\)/${1}\\1/'",
  'e=$(echo 3); echo $(($e * 2)) "${e%3*}" ${unset-a.txt} ${unset:-"q  r"}',
  "cat <<'EOF'\n$1 ${x} ${a.b} \\$ `x`\nEOF",
  "cat <<EOF\n${x} \\${a.b} $((1 + 2)) `echo y`\nEOF",
  "echo `echo \\`echo nested\\``",
  "case $x in a*) echo a;; *) echo other;; esac # it's ${a.b}",
  "i=0; while [ $i -lt 2 ]; do i=$((i + 1)); done; echo $i",
  "a=(1 2 3); echo ${a[1]} ${#a[@]}",
  "echo $'a\\tb' $LINENO",
  "false",
  "echo $?",
  "no_such_program",
  "echo ${a.b}",
  'f() { echo "$1" $#; }; f one two',
  "printf '%s\\n' 'é  😀' \"tab\there\" a\\\nb",
  "trap 'echo bye ${x}' EXIT",
  "echo 'p q' | { read -r p q; echo \"$q$p\"; } >&2",
  "cat <<-EOF\n\tindented $((2 * 3))\n\tEOF",
  "(exit 3) || echo $? ${#x} ${x:+set}",
  "exit 4",
];

/** Refused in a script that names outside text, since a command's output might then repeat that. */
const OUTPUT_AS_EXPRESSION = "e=$(echo 1+2); echo $(($e * 2))";

// Most scripts are passed on unread. Naming an outside variable in a comment has one parsed and guarded.
const script = fc
  .tuple(fc.array(fc.constantFrom(...STATEMENTS), { minLength: 1, maxLength: 8 }), fc.boolean())
  .map(([statements, isParsed]) => [...statements, ...(isParsed ? ["# UNUSED"] : [])].join("\n"));

const HOSTILE = "a[$(touch marker)]";
const scope = scopeOf({ variables: { UNUSED: outside(HOSTILE) }, positional: [outside(HOSTILE)] });

function runPlain(shell: string, text: string): Outcome {
  const words = shell.split(" ");
  return runLaunch(() => ({ argv: [...words, "-c", text, words.at(-1) ?? "", HOSTILE], env: {}, files: [] }));
}

it.each(SHELLS)("a script without DAG references runs as under plain %s", (shell) => {
  fc.assert(
    fc.property(script, (text) => {
      expect(run(shell, text, scope)).toEqual(runPlain(shell, text));
    }),
    PROPERTY,
  );
});

it.each(SHELLS)("%s may evaluate a command's output when the script reads nothing from outside", (shell) => {
  expect(run(shell, OUTPUT_AS_EXPRESSION, scope)).toEqual(runPlain(shell, OUTPUT_AS_EXPRESSION));
});

it("the built command runs such scripts as the plain shell does, in a tool that was given outside text", async () => {
  const texts = [...STATEMENTS.map((statement) => `${statement}\n# UNUSED`), ...fc.sample(script, PROPERTY)];
  const cases = texts.flatMap((text) => SHELLS.map((shell) => ({ shell, text })));
  const steps = cases.map(({ shell, text }, index) => ({ id: `s${index}`, run: text, with: { shell } }));
  const project = new Project();
  const tool = `type: graph\nmax_active_steps: 4\nparams: UNUSED\nsteps: ${JSON.stringify(steps)}`;
  const [call] = await callAsTool(project, tool, [{ UNUSED: HOSTILE }]);
  const record = await project.json("status", "--run-id", call?.childRunId ?? "");
  for (const [index, { shell, text }] of cases.entries()) {
    const { exitCode, stdoutFile, stderrFile } = step(record, `s${index}`);
    const [stdout, stderr] = [stdoutFile, stderrFile].map((file) =>
      file && existsSync(file) ? readFileSync(file, "utf8") : "",
    );
    expect({ status: exitCode, stdout, stderr, marked: project.has("marker") }, `${shell}: ${text}`).toEqual(
      runPlain(shell, text),
    );
  }
});
