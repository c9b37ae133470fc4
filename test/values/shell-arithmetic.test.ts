import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { outside } from "../../src/values/scope.ts";
import { hostileText, PROPERTY, printed, run, runLaunch, SHELLS, scopeOf } from "./fixtures.ts";

const ATTACK = "BASH_VERSINFO[$(touch${IFS}marker)0]";

/** `$2` is never a number, so the checks are in place even when the value is one. */
function given(text: string) {
  const value = outside(text);
  return scopeOf({
    variables: { N: value, FORMULA: "N" },
    positional: [value, outside("some text")],
    params: { n: value },
  });
}

/** With 2 as the value, each prints 3. */
const PORTABLE = [
  "echo $(($1 + 1))",
  "echo $((N + 1))",
  'set -- "$1"; echo $(($* + 1))',
  "echo $((${N:-0} + 1))",
  "echo $((${params.n} + 1))",
  "echo $((${params.n:-0} + 1))",
  'n=$1; m="$n"; echo "$((m + 1))"',
  "n=${params.n}; echo $((n += 1))",
  'f() { echo $(($2 + 1)); }; f 0 "$1"',
  'set -- 0 0 "$1"; shift 2; echo $(($1 + 1))',
  'for n in "$1"; do echo $((n + 1)); done',
  'printf "%s\\n" "$1" > file; read -r n < file; echo $((n + 1))',
  'n=$(printf %s "$1"); echo $((n + 1))',
  'echo $(($(printf %s "$1") + 1))',
  "echo $((${1%px} + 1))",
  ': "${n:=$1}"; echo $((n + 1))',
  "cat <<EOF\n$((N + 1))\nEOF",
  'set -u; : "$2"; echo $((1 + $(($1))))',
];

const BASH = [
  "echo $[N + 1]",
  "(( n = $1 + 1 )); echo $n",
  "if (( N > 1 )); then echo 3; fi",
  "let n=N+1; echo $n",
  'let "n = $1 + 1"; echo $n',
  "let 'n = N + 1'; echo $n",
  "let 'n = ${params.n} + 1'; echo $n",
  "for ((i = 0; i <= $1; i++)); do :; done; echo $i",
  "[[ $1 -gt 1 ]] && echo 3",
  '[[ 1 -lt "${params.n}" ]] && echo 3',
  "[[ N -eq 2 ]] && echo 3",
  "a=(1 2 3); echo ${a[$1]}",
  'a=(1 2 3); echo "${a[N]}"',
  "a=(1 2 3); echo $((a[N]))",
  "a[$1]=3; echo ${a[2]}",
  "a=([N]=3); echo ${a[2]}",
  'a=(1 2 0 3); unset "a[$1]"; echo ${#a[@]}',
  "a=(1 2 3); [[ -v a[$1] ]] && echo 3",
  "s=1234; echo ${s:$1:1}",
  's=123; echo "${s:N}"',
  "s=3; echo ${s:0:N}",
  "declare -i n=$1+1; echo $n",
  'declare -i "n=$1+1"; echo $n',
  "declare -i n=1; n+=$1; echo $n",
  'f() { local -i n=$1; echo $((n + 1)); }; f "$1"',
  'a=("$2" "$1"); i=1; echo $((a[i] + 1))',
  'a=("$2" "$1"); echo $((${a[1]} + 1))',
  "name=N; echo $((name + 1))",
  "name=N; echo $((${!name} + 1))",
  "echo $((FORMULA + 1))",
  "declare -n r=n; r=$1; echo $((n + 1))",
  'printf -v n %s "$1"; echo $((n + 1))',
  "[[ $1 =~ (.*) ]]; echo $((BASH_REMATCH[1] + 1))",
  ': "$1"; echo $((_ + 1))',
  "echo $((10#$1 + 1))",
  "echo $((16#$1 + 1))",
  "i=2; v2=$1; echo $((v$i + 1))",
  "declare -A c; c[$1]=2; (( c[$1]++ )); echo ${c[$1]}",
];

function describeForms(shell: string, forms: readonly string[]): void {
  it.each(forms)("computes %j with an integer and stops at anything else", (script) => {
    expect(run(shell, script, given("2"))).toEqual(printed("3\n"));
    const outcome = run(shell, script, given(ATTACK));
    expect(outcome).toMatchObject({
      stdout: "",
      marked: false,
      stderr: expect.stringContaining("may hold outside text"),
    });
    expect(outcome.status).not.toBe(0);
  });
}

describe.each(SHELLS)("%s", (shell) => {
  describeForms(shell, PORTABLE);

  it("checks inside escaped backticks", () => {
    const script = "n=`echo \\$((N + 1))` && echo $n";
    expect(run(shell, script, given("2"))).toEqual(printed("3\n"));
    expect(run(shell, script, given(ATTACK))).toMatchObject({ stdout: "", marked: false });
  });

  it.each(["1+1", "1.5", "PATH=0", "1 2", "-", "abc"])("refuses %j by name", (text) => {
    expect(run(shell, "echo $(($1 + 1))", given(text)).stderr).toMatch(/argument 1 .* must be an integer/);
  });

  it.each([
    ['case "$2" in add) echo $(($1 + $2));; *) echo "$2";; esac', "some text\n"],
    ['printf "a\\nb\\n" > "$2"; n=$(wc -l < "$2"); echo $((n + 1))', "3\n"],
    ["echo $((${#2} + $#))", "11\n"],
    ['e="1+2"; : "$2"; echo $(($e * 2))', "5\n"],
    ['n=$(echo "  -4"); : "$2"; echo $((n + 1))', "-3\n"],
    ['n=$(echo 1); : "$2"; false; echo $((n + $?))', "2\n"],
    ['for i in "$2"; do :; done; echo $((i = 4))', "4\n"],
    ["v='a*[b]'; v=$v${2#$2}; [ -n $v ] && echo yes", "yes\n"],
  ])("lets %j run", (script, expected) => {
    expect(run(shell, script, given("text"))).toEqual(printed(expected));
  });

  it("computes with any text only if it is an integer", () => {
    fc.assert(
      fc.property(fc.oneof(hostileText, fc.integer().map(String)), (text) => {
        const { stdout, marked } = run(shell, 'n=$1; : "$2"; echo $((n + 0))', given(text));
        expect(marked).toBe(false);
        if (/^-?[1-9]\d*$/.test(text)) expect(stdout).toBe(`${text}\n`);
        else if (!/^[\s+-]*\d*$/.test(text)) expect(stdout).toBe("");
      }),
      PROPERTY,
    );
  });
});

describe("bash's own forms", () => {
  describeForms("bash", BASH);

  it("guards generated mixes of operand, operator, form and position, and changes no result", () => {
    const operand = fc.constantFrom(
      ...["$1", "${1}", "N", "$N", "${N}", "n", "-$n", "(n)", "${u:-$1}", "a[0]", "${a[0]}", "b[n]", "b[$1]"],
      ...["$(echo $1)", "`echo $1`", "$((n))", "$[n]", "${b[n]}", "${s:n:1}", "10#$n", "${1}0"],
    );
    const expression = fc.tuple(
      operand,
      fc.constantFrom("+", " * ", "==", " , ", "?1:"),
      fc.constantFrom("1", "N", "$1"),
    );
    const form = fc.constantFrom(
      ...[
        "echo $((@))",
        'echo "$[@]"',
        "((r=@)); echo $r",
        'let "r=@"; echo $r',
        'echo "${s:(@)}"',
        "echo ${b[@]}",
      ],
      ...[
        '[[ "@" -ge 0 ]]; echo $?',
        'declare -i r="@"; echo $r',
        "for ((r=@;0;)); do :; done; echo $r",
        "b[@]=1",
      ],
    );
    const position = fc.constantFrom(
      ...[
        "@",
        "(@)",
        'echo "$( @ )"',
        "cat <( @ )",
        'f() { @; }; f "$1"',
        "cat <<E\n$( @ )\nE",
        "echo ${u:-$( @ )}",
      ],
    );
    fc.assert(
      fc.property(expression, form, position, (parts, use, place) => {
        // Known gap: bash 5.2 can crash parsing a nested substitution, which the check of a command's output
        // is, in a subscript assignment or a `for ((` that is itself inside a substitution.
        fc.pre(!(parts[0].startsWith("$(echo") && /^(?:b\[|for)/.test(use) && /[$<]\(/.test(place)));
        const statement = place.replace("@", () => use.replace("@", () => parts.join("")));
        const script = `: "$2"; n=$1; a=("$1"); b=(1 2 3); s=12345\n${statement}`;
        const argv = ["bash", "-c", script, "bash", "2", "some text"];
        expect(run("bash", script, given("2"))).toEqual(
          runLaunch(() => ({ argv, env: { N: "2" }, files: [] })),
        );
        expect(run("bash", script, given(ATTACK))).toMatchObject({
          marked: false,
          stderr: expect.stringContaining("outside text"),
        });
      }),
      PROPERTY,
    );
  });

  it("uses an attack that works on an unguarded shell", () => {
    expect(
      runLaunch(() => ({ argv: ["bash", "-c", "echo $(($1))", "bash", ATTACK], env: {}, files: [] })).marked,
    ).toBe(true);
  });

  it.each([
    "echo ${!1}",
    "[[ -v $1 ]]",
    '[ -v "$1" ]',
    'read "$1" <<< x',
    'printf -v "$1" x',
    'declare "$1=x"',
    'unset "$1"',
    "declare -n r=$1; echo $r",
    'v="-v $1"; [ $v ]',
    "RANDOM=$1",
  ])("stops outside text that %j would evaluate as a name", (script) => {
    expect(run("bash", script, given(ATTACK))).toMatchObject({
      marked: false,
      stderr: expect.stringContaining("outside text"),
    });
  });

  it.each([
    ['declare -A c; c[$2]=1; c[$2]=$((c[$2] + 1)); echo "${c[$2]}"', "2\n"],
    ['a=("$1" "$2"); for i in "${!a[@]}"; do echo "${a[i]}"; done', "text\nsome text\n"],
    ['a=("$1" "$2"); for ((i = 1; i < ${#a[@]}; ++i)); do echo "${a[@]:i}"; done', "some text\n"],
    ['text=found; echo "${!1}"', "found\n"],
    ['read -r -p "$1? " a b <<< "$2"; declare "c=$b?"; echo "$c"', "text?\n"],
  ])("lets %j run", (script, expected) => {
    expect(run("bash", script, given("text"))).toEqual(printed(expected));
  });

  it.each([
    'declare -i n; read n <<< "$1"',
    'declare -i n; for n in "$@"; do :; done',
    'a=("$1"); echo $((a[i++]))',
  ])("refuses %j, where no check fits", (script) => {
    expect(() => run("bash", script, given(ATTACK))).toThrow(/outside text.*(?:Fill|Assign)/);
  });
});
