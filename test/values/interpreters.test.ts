import { describe, expect, it } from "vitest";
import { launchScript } from "../../src/values/launch.ts";
import { EMPTY_SCOPE, outside } from "../../src/values/scope.ts";
import { printed, run, runLaunch, scopeOf } from "./fixtures.ts";

describe("the choice of interpreter", () => {
  it.each([
    ["bash -c", "bash -c x bash p"],
    ["/bin/bash -euxc", "/bin/bash -eux -c x /bin/bash p"],
    ["bash -o pipefail -c", "bash -o pipefail -c x bash p"],
    ["sudo -u node bash", "sudo -u node bash -c x bash p"],
    ["/usr/bin/env bash", "/usr/bin/env bash -c x bash p"],
    ["busybox sh", "busybox sh -c x sh p"],
    ["uv run --python 3.13 python3.13", "uv run --python 3.13 python3.13 -c x p"],
    ["node", "node -e x -- p"],
    ["pwsh -NoProfile", "pwsh -NoProfile -Command x"],
    ["psql -f", "psql -f /private/script"],
    ["ssh host bash", "ssh host bash /private/script"],
  ])("%s", (shell, expected) => {
    const script = { text: "x", shell: shell.split(" "), defaultShell: ["sh"] };
    expect(launchScript(script, scopeOf({ positional: ["p"] }), "/private").argv.join(" ")).toBe(expected);
  });

  it("gives -e to the default shell only", () => {
    expect(run(undefined, "false\necho on")).toMatchObject({ status: 1, stdout: "" });
    expect(run("sh", "false\necho on")).toEqual(printed("on\n"));
    expect(run(undefined, "#!/bin/sh\nfalse\necho on")).toEqual(printed("on\n"));
  });

  it("prefers the step's shell to a shebang, and that to the default", () => {
    const text = "#!/usr/bin/env -S bash -u\r\necho ${BASH_VERSION:+bash}\r\n";
    expect(run(undefined, text)).toEqual(printed("bash\n"));
    expect(run("dash", text)).toEqual(printed("\n"));
  });

  it("leaves stdin to the script", () => {
    expect(run("sh", "cat\necho end", EMPTY_SCOPE, "input\n")).toEqual(printed("input\nend\n"));
  });

  it("gives a file to a script that looks for its own, or is too long for an argument", () => {
    expect(run("bash -u", '[ -f "${BASH_SOURCE[0]}" ] && echo file\n')).toEqual(printed("file\n"));
    expect(run("sh", `echo long # ${"x".repeat(200_000)}`)).toEqual(printed("long\n"));
  });

  it("stops when a wrapper drops the environment, rather than run with blanks", () => {
    const outcome = run("env -i sh", "echo /${params.dir}", scopeOf({ params: { dir: "tmp" } }));
    expect(outcome).toMatchObject({ stdout: "", stderr: expect.stringContaining("did not reach the shell") });
  });
});

describe("other languages", () => {
  const node = (text: string, value: string) => {
    const scope = scopeOf({ variables: { A: "it's", X: outside(value) }, positional: [outside(value)] });
    return runLaunch((folder) =>
      launchScript({ text, shell: [process.execPath], defaultShell: [] }, scope, folder),
    );
  };

  it.each(["word", "eu-west-1", "v1.2", "-1.5", "été", ""])(
    "pastes authored text and the plain %j",
    (value) => {
      expect(node('console.log("${A}|$X|$1")', value)).toEqual(printed(`it's|${value}|${value}\n`));
    },
  );

  it.each(["a b", 'a"', "process.env", "a\n", "f()"])("refuses %j and says how to read it", (value) => {
    expect(() => node('console.log("${X}")\n', value)).toThrow(/\$\{X\} .* process\.env\.X/);
  });

  it.each(["", "\n"])("offers any text in the environment and as an argument (%j)", (ending) => {
    const value = "--version '\"\n$(touch marker)";
    expect(node(`console.log(process.env.X + process.argv.at(-1))${ending}`, value)).toEqual(
      printed(`${value}${value}\n`),
    );
  });

  it("leaves the language's own dollars alone", () => {
    expect(node("const n = 3, X = 1; console.log(`${n-1} ${n} \\${X}`, /\\$/.source)", "x")).toEqual(
      printed("2 3 1 \\$\n"),
    );
    const scope = scopeOf({ variables: { X: outside("a b"), A: "c" } });
    expect(run("perl", 'my $X = $ENV{X}; print "$X ${A}"', scope)).toEqual(printed("a b c"));
  });
});
