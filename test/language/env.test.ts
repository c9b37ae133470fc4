import { expect, test } from "vitest";
import { Project } from "../support/project.ts";
import { errors, printed } from "./support.ts";

test("each source of variables beats the ones before it", async () => {
  const project = new Project(
    {
      "../home/base.yaml": "env: {DAG_C: base, DAG_D: base}",
      ".env": "DAG_E=dotenv\nDAG_F=dotenv\nDAG_NAME=dotenv\nCHOSEN=dotenv\nLEFT=dotenv\n",
      "word.txt": "hush",
      "main.yaml": `
        params: DAG_B=param DAG_C=param DAG_D=param CHOSEN=default LEFT=default
        env: { DAG_D: root, DAG_E: root }
        secrets:
          - { name: DAG_F, provider: file, key: word.txt }
          - { name: DAG_G, provider: file, key: word.txt }
        steps:
          - { id: first, run: echo output, output: DAG_G }
          - { id: second, run: echo output, output: DAG_H }
          - id: show
            env: { DAG_H: step }
            run: echo $DAG_A $DAG_B $DAG_C $DAG_D $DAG_E $DAG_NAME $DAG_F $DAG_G $DAG_H
          - { id: after, run: "echo $DAG_H $CHOSEN $LEFT \${params.DAG_D}" }
      `,
    },
    { DAG_A: "host", DAG_B: "host" },
  );
  expect(printed(await project.start("--", "DAG_D=caller", "CHOSEN=caller"))).toMatchObject({
    show: "host param base root dotenv main ******* output step",
    after: "output caller dotenv caller",
  });
});

test("each of thousands of entries sees the one before", async () => {
  const entries = Array.from({ length: 5000 }, (_, index) => `V${index + 1}: $V${index}`);
  const project = new Project({
    "main.yaml": `env:\n  V0: first\n  ${entries.join("\n  ")}\nsteps: [{ id: show, run: echo $V5000 }]`,
  });
  expect(printed(await project.start())).toEqual({ show: "first" });
});

test("entries are worked out in order, in every form, and keep their spelling", async () => {
  const project = new Project({
    "main.yaml": `
      type: graph
      env:
        - ROOT: /srv
        - SITE: \${ROOT}/site
        - ROOT=/opt
        - PATH: \${SITE}/bin:\${PATH}
        - SHORT: \${SITE:1:3}
        - LOUD: "\`echo $SITE | tr a-z A-Z\`"
        - { VERSION: 1.10, MODE: 0600, ANSWER: no, BIG: 12345678901234567890, DAY: 2024-02-03, BLANK: }
      steps:
        - { id: order, run: 'echo $ROOT $SITE \${PATH%%:*} $SHORT $LOUD' }
        - { id: spelling, run: 'echo $VERSION $MODE $ANSWER $BIG $DAY "[\${BLANK-unset}]"' }
        - { id: as_map, env: { Z: one, A: "\${Z} two", ROOT: "\${ROOT}/x" }, run: echo $A $ROOT }
        - { id: as_text, env: ["PAIR=a=b c", "DIR=\${HOME}/x"], run: echo $PAIR $DIR }
        - { id: broken, env: [TOKEN: "\`exit 4\`"], run: "true" }
    `,
  });
  const run = await project.start();
  expect(printed(run)).toMatchObject({
    order: "/opt /srv/site /srv/site/bin srv /SRV/SITE",
    spelling: "1.10 0600 no 12345678901234567890 2024-02-03 []",
    as_map: "one two /opt/x",
    as_text: `a=b c ${project.root}/x`,
  });
  expect(errors(run)).toEqual({ broken: expect.stringMatching(/env TOKEN.*`exit 4` exited with code 4/) });
});

test("an entry that is needed early runs its command once, and still sees what comes later", async () => {
  const project = new Project({
    "late.env": "SUFFIX=late\n",
    "main.yaml": `
      env:
        - DRAW: "\`echo x >> draws; grep -c x draws\`"
        - FULL: \${FIRST}-\${SUFFIX:-early}
      params: [FIRST: "\${DRAW}", COPY: "\${FULL}", STAGE: late]
      dotenv: \${STAGE}.env
      steps: [{ id: show, run: echo $FIRST $DRAW $FULL }]
    `,
  });
  expect(printed(await project.start()).show).toBe("1 1 1-late");
});

test("a run that goes on keeps its parameters, and says that env's commands ran again", async () => {
  const project = new Project({
    "main.yaml": `
      params: [KEPT: "\`echo x >> kept; grep -c x kept\`"]
      env: [PLAIN: a, DAY: "\`date\`", FRESH: "\`echo x >> fresh; grep -c x fresh\`"]
      steps: [{ action: noop, approval: {} }, { run: echo $KEPT $FRESH }]
    `,
  });
  expect((await project.run("start", "main.yaml", "-r", "r")).stderr.match(/warning: .*/g)).toEqual([
    'warning: DAY gets a new value when the run goes on after an answer. To keep the first, move it to "params".',
  ]);
  expect(await project.run("approve", "-r", "r")).toMatchObject({
    stdout: "1 2\n",
    stderr: expect.stringContaining("The commands of env DAY, FRESH ran again"),
  });
});

test("host variables reach a step only when allowed or imported", async () => {
  const project = new Project(
    {
      "../home/config.yaml": "env_passthrough: [LISTED]\nenv_passthrough_prefixes: [TEAM_]\n",
      "main.yaml": `
        env: [COPY: "\${PRIVATE}", VIA_COMMAND: "\`echo $PRIVATE\`"]
        steps:
          - { id: all, run: env }
          - { id: field, action: log.write, with: { message: "\${PRIVATE} \${COPY}" } }
          - { id: step_env, env: [TRY: "\${PRIVATE:-hidden} \`echo \${PRIVATE:-hidden}\`"], run: echo $TRY }
      `,
    },
    { PRIVATE: "p", LISTED: "l", TEAM_NAME: "t", LC_PAPER: "C", TZ: "UTC", DAG_RUN_STATUS: "failed" },
  );
  const { all = "", ...rest } = printed(await project.start());
  expect(all.split("\n")).toEqual(
    expect.arrayContaining(["COPY=p", "VIA_COMMAND=p", "LISTED=l", "TEAM_NAME=t", "LC_PAPER=C", "TZ=UTC"]),
  );
  expect(all).not.toMatch(/^(PRIVATE|DAG_RUN_STATUS)=/m);
  expect(rest).toEqual({ field: "${PRIVATE} p", step_env: "hidden hidden" });
});
