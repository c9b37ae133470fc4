import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { launchScript } from "../../src/values/launch.ts";
import { authored, outside } from "../../src/values/scope.ts";
import { hostileText, PROPERTY, printed, run, SHELLS, scopeOf } from "./fixtures.ts";

function everywhere(text: string) {
  const value = outside(text);
  return scopeOf({
    variables: { X: value, J: outside(JSON.stringify({ a: [text] })), L: outside(JSON.stringify([text])) },
    positional: [value],
    params: { x: value },
    steps: { "my-step": { output: value } },
  });
}

/** Each prints the value between angle brackets. */
const PLACES = [
  'printf "<%s>" "$1"',
  'printf "<%s>" "$X"',
  'printf "<%s>" ${params.x}',
  'printf "<%s>" ${L[0]}',
  'printf %s "<${J.a[0]}>"',
  "printf %s '<${X}>'",
  "printf %s '<${my-step.output}>'",
  'v=${params.x}; printf "<%s>" "$v"',
  'printf "<%s>" ${NO:-${params.x}}',
  'printf "<%s>" "${J.no:-${params.x}}"',
  'printf "<%s>" ${params.x:0}',
  'printf %s "$(printf %s "$(printf "<%s>" ${params.x})")"',
  'v=`printf "<%s>" ${params.x}`; printf %s "$v"',
  'v=`w=\\`printf \'<%s>\' \\${params.x}\\`; printf %s "\\$w"`; printf %s "$v"',
  'case "$1" in ${params.x}) printf "<%s>" ${env.X};; esac',
  'v="$1!"; [ "${v#${params.x}}" = ! ] && printf "<%s>" "$1"',
  'v=$(cat <<EOF\n<${params.x}>\nEOF\n); printf %s "$v"',
  "# it's ${params.x}\nprintf '<%s>' \"$1\"",
  '(trap \'printf "<%s>" "${X}"\' EXIT)',
  '(trap \'printf "<%s>" "${params.x}"\' EXIT)',
];

describe.each(SHELLS)("%s", (shell) => {
  it("delivers any text byte for byte to every place, and runs none of it", () => {
    fc.assert(
      fc.property(hostileText, (text) => {
        expect(run(shell, PLACES.join("\n"), everywhere(text))).toEqual(
          printed(`<${text}>`.repeat(PLACES.length)),
        );
      }),
      PROPERTY,
    );
  });

  it.each([
    [
      "echo a b | awk '{print $1}'; echo '$X ${1} ${NO} ${n-1} \\${X}' \"\\${params.x}\"",
      "a\n$X ${1} ${NO} ${n-1} ${X} ${params.x}\n",
    ],
    [
      "echo ${J.no:-'a  b'} ${params.x:-no} ${params.x:+yes} ${#params.x} ${params.x%d} ${params.x:1:2}",
      "a  b word yes 4 wor or\n",
    ],
    ["echo '${J.no:-none} ${X:0:1}' ${env.LANG} ${env.NO:-d}", "none w C.UTF-8 d\n"],
    ["cat <<'EOF'\n${X} $X $1 `a` $(b) \\\n\\${X} ${params.x}\nEOF", "word $X $1 `a` $(b) \\\n${X} word\n"],
    ["cat <<-'THE END'\n\t${X}\n\tTHE END\necho after", "word\nafter\n"],
  ])("fills in %j", (text, expected) => {
    expect(run(shell, text, everywhere("word"))).toEqual(printed(expected));
  });

  it("puts any authored text into a quoted heredoc, but no outside text that needs quoting", () => {
    const script = "cat <<'EOF'\n${X}\nEOF";
    const text = "$(touch marker)\nEOF\ntouch marker";
    expect(run(shell, script, scopeOf({ variables: { X: authored(text) } }))).toEqual(printed(`${text}\n`));
    expect(() => run(shell, script, everywhere(text))).toThrow(/\$\{X\} .* quoted heredoc.*environment/);
  });

  it("interprets a reference that is the whole command", () => {
    expect(run(shell, "${X}\n", everywhere("echo 'a  b' | cat"))).toEqual(printed("a  b\n"));
  });

  it("keeps a large value as an unexported variable, and in a file", () => {
    const text = `${"é'$(touch marker)\\\n".repeat(12_000)}\n`;
    const script = 'printf %s "$X" "$1" ${params.x}; cat "$X_FILE" "$DAG_ARG_1_FILE"; printenv X || echo $#';
    const outcome = run(shell, script, everywhere(text));
    expect(outcome.stdout === `${text.repeat(5)}1\n`).toBe(true);
    expect(outcome).toMatchObject({ status: 0, marked: false });
  });

  it.each([131_069, 131_070])("starts with a value of %i bytes, at the system's limit", (size) => {
    expect(run(shell, "env true; echo ${#X}", scopeOf({ variables: { X: "x".repeat(size) } }))).toEqual(
      printed(`${size}\n`),
    );
  });

  it("starts with values that are too large only together", () => {
    const names = Array.from({ length: 30 }, (_, index) => `V${index}`);
    const variables = Object.fromEntries(names.map((name) => [name, "x".repeat(100_000)]));
    const script = `env true; echo ${names.map((name) => `\${#${name}}`).join(" ")}`;
    expect(run(shell, script, scopeOf({ variables })).stdout).toBe(`${names.map(() => 100_000).join(" ")}\n`);
  });

  it("keeps line numbers", () => {
    const script = "cat >/dev/null <<'EOF'\n${M}\nEOF\n: '${M}'\nno_such_program";
    const scope = scopeOf({ variables: { M: "1\n2\n3", BIG: "x".repeat(200_000) } });
    expect(run(shell, script, scope).stderr).toBe(run(shell, "\n\n\n\nno_such_program").stderr);
  });
});

it("fills in bash's $'…'", () => {
  expect(run("bash", "printf %s $'\\t${X}\\n'", everywhere("a\\n'"))).toEqual(printed("\ta\\n'\n"));
});

it("puts no value into the command line, and needs no file", () => {
  const text = `${PLACES.join("\n")}\ncat <<'EOF'\n\${X}\nEOF`;
  const { argv, files } = launchScript({ text, defaultShell: ["sh"] }, everywhere("hunter2"), "/private");
  expect(argv.filter((word) => word.includes("hunter2"))).toEqual(["hunter2"]);
  expect(files).toEqual([]);
});

it.each([
  ["echo", scopeOf({ variables: { X: outside("a\0") } }), /variable X contains a NUL/],
  ["echo", scopeOf({ positional: [outside("a\0")] }), /\$1 contains a NUL/],
  ["echo ${J.a}", scopeOf({ variables: { J: outside('{"a":"\\u0000"}') } }), /\$\{J.a\} contains a NUL/],
])("refuses NUL (%#)", (text, scope, reason) => {
  expect(() => run("sh", text, scope)).toThrow(reason);
});

it("refuses a script that it cannot read only if that could see outside text", () => {
  const text = "echo start\nif then $1";
  expect(() => run("bash", text, everywhere("a b"))).toThrow(/Line 2 of the script cannot be read/);
  expect(run("bash", text, scopeOf({ positional: ["a b"] })).stderr).toMatch(/syntax error/);
});
