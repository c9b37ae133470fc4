import { readFileSync } from "node:fs";
import { afterEach, expect, test } from "vitest";
import { awaitReady } from "../../src/steps/docker/service.ts";
import type { RunRecord } from "../../src/store/records.ts";
import { Secrets } from "../../src/values/secrets.ts";
import { IMAGE, REGISTRY, useDocker } from "../support/docker.ts";
import { Project, stdoutOf, step } from "../support/project.ts";
import { refusal, runWithRecord } from "../support/runs.ts";

const engine = useDocker();
afterEach(() => engine.removeContainers());

const project = (workflow: string, env: Record<string, string> = {}) =>
  new Project({ "main.yaml": workflow, "in/note": "from the host" }, { ...engine.env, ...env });
const outputs = (run: RunRecord) =>
  Object.fromEntries(run.steps.map(({ name, error }) => [name, error ?? stdoutOf(run, name).trim()]));

test("steps share the DAG's container, and see the workflow's variables but not the host's", async () => {
  const shared = project(
    `
    type: graph
    params: "WHO=two"
    env: {TAG: "1", PATH: "\${PATH}:/of/the/host", HOME: "\${HOME}", LEVEL: dag}
    container:
      image: test/busybox:\${TAG}
      working_dir: /in
      user: nobody
      volumes: ["./in:/in:ro", "~/project/in:/home/in"]
      env: [LEVEL=container, "IMPORTED=\${ONLY_ON_HOST}"]
    steps:
      - {id: first, run: "echo a  b $WHO '$1' $UNKNOWN \\\\$WHO && echo *", output: FIRST}
      - {id: printed, run: env, env: {OWN: step, LEVEL: step}, depends: first}
      - {id: who, run: [pwd, id -un, cat note /home/in/note, touch new, echo never]}
      - {id: host, run: hostname}
      - {id: again, action: docker.run, with: {command: [hostname, id -u], user: root}}
      - {id: each, foreach: {items: [1], steps: [{run: hostname, output: H}], collect: {h: $H}}}
      - {id: program, action: exec, with: {command: printf, args: ["[%s]", "$WHO x"]}}
      - {id: own, container: {image: ${IMAGE}}, run: pwd}
      - id: script
        outputs: [{name: n}]
        run: |
          echo "n=$(echo $1 | wc -c)" >> "$DAGU_OUTPUT_FILE"
          echo warning >&2
      - {id: later, depends: script, run: "echo \${steps.script.outputs.n}"}
      - {id: absent, run: no-such-program}
      - {id: code, run: sh -c "exit 42"}
    handler_on: {exit: {run: ls /.dagwright, with: {shell: sh}}}
    `,
    { ONLY_ON_HOST: "yes" },
  );
  const { run, stderr } = await runWithRecord(shared, "start", "main.yaml");
  const seen = outputs(run);
  expect(seen).toMatchObject({
    first: "a b two $1 $UNKNOWN $WHO && echo *",
    who: expect.stringContaining("Read-only file system"),
    again: `${seen.host}\n0`,
    each: expect.stringContaining(`"${seen.host}"`),
    program: "[two x]",
    own: "/",
    later: "4",
    absent: expect.stringContaining('"no-such-program" in the container: it was not found'),
  });
  expect(stderr).toContain('"&&" is a plain argument');
  expect(stdoutOf(run, "who")).toBe("/in\nnobody\nfrom the hostfrom the host");
  expect(seen.printed?.split("\n")).toEqual(
    expect.arrayContaining(["LEVEL=container", "OWN=step", "IMPORTED=yes", "WHO=two", `FIRST=${seen.first}`]),
  );
  expect(seen.printed).not.toMatch(new RegExp(`${shared.root}|/of/the/host|ONLY_ON_HOST|DOCKER_HOST`));
  expect(readFileSync(step(run, "script").stderrFile ?? "", "utf8")).toBe("warning\n");
  expect([step(run, "absent").exitCode, step(run, "code").exitCode]).toEqual([127, 42]);
  expect(stdoutOf(run, "absent")).toBe("");
  expect(await engine.containers()).toEqual([]);
});

test("a step's own container runs its command as docker run would", async () => {
  await engine.importImage("test/dispatcher", 'ENTRYPOINT ["echo", "entrypoint got"]');
  const run = await project(`
    type: graph
    params: "LINE=\\"echo 'a  b' c\\""
    steps:
      - {id: bare, container: {image: ${IMAGE}}}
      - {id: entry, container: {image: test/dispatcher}, run: "one\\n"}
      - {id: wrapped, container: {image: test/dispatcher, shell: [/bin/sh]}, run: "false; echo ab | tr a-z A-Z"}
      - {id: strict, container: {image: ${IMAGE}, shell: [/bin/sh, -o, errexit, -c]}, run: "(exit 7); echo no"}
      - {id: list, container: {image: test/dispatcher}, run: [mkdir /made, ls -d /made]}
      - {id: whole, container: {image: ${IMAGE}}, run: $LINE}
      - {id: absent, container: {image: test/dispatcher, shell: bash}, run: x}
      - {id: broken, action: docker.run, with: {image: ${IMAGE}, container: {Entrypoint: [/etc/passwd]}, auto_remove: true}}
      - {id: stranger, container: {image: ${IMAGE}, user: stranger}, run: id}
      - id: locked
        action: container.run
        outputs: [{name: n}]
        with:
          container: {image: ${IMAGE}, tty: true}
          host: {ReadonlyRootfs: true, autoRemove: true}
          shell: sh
          command: echo n=1 > $DAGU_OUTPUT_FILE; tty
  `).start();
  expect(outputs(run)).toEqual({
    bare: "default command",
    entry: "entrypoint got one",
    wrapped: "AB",
    strict: "exited with code 7",
    list: "/made",
    whole: "a  b c",
    absent: expect.stringMatching(/code 127.*bash/),
    broken: expect.stringContaining('"/etc/passwd" in the container: permission denied'),
    stranger: expect.stringContaining("unable to find user stranger"),
    locked: "/dev/pts/0",
  });
  expect(await engine.containers()).toEqual([]);
});

test("settings and raw options reach the engine, and kept containers stay", async () => {
  await engine.client.createNetwork({ Name: "backend" });
  const run = await project(`
    env: {LIMIT: "67108864"}
    container:
      image: ${IMAGE}
      name: kept
      keep_container: true
      restart_policy: unless-stopped
      network: backend
      platform: linux/${process.arch.replace("x64", "amd64")}
      ports: [80, "8080:81", "127.0.0.1:8082:82/udp"]
      volumes: ["cache:/cache"]
    steps:
      - run: touch /cache/file
      - type: docker
        command: ls
        config:
          image: ${IMAGE}
          containerName: raw
          container: {workingDir: /cache, env: [A=1], labels: {team: data}}
          host: {Memory: $LIMIT, CPUShares: 512, binds: ["cache:/cache"], NetworkMode: backend}
          network: {EndpointsConfig: {backend: {Aliases: [alias]}}}
        output: LISTED
      - {container: {image: ${IMAGE}, network: "container:kept"}, run: hostname, output: JOINED}
  `).start();
  const [kept, raw] = await Promise.all(
    ["kept", "raw"].map((name) => engine.client.getContainer(name).inspect()),
  );
  expect(run.outputs).toEqual({ LISTED: "file", JOINED: kept?.Config.Hostname });
  expect(kept).toMatchObject({
    State: { Running: true },
    Config: { ExposedPorts: { "80/tcp": {} } },
    HostConfig: { RestartPolicy: { Name: "unless-stopped" }, NetworkMode: "backend" },
  });
  expect(kept?.HostConfig.PortBindings).toEqual({
    "81/tcp": [{ HostIp: "", HostPort: "8080" }],
    "82/udp": [{ HostIp: "127.0.0.1", HostPort: "8082" }],
  });
  expect(raw).toMatchObject({
    Config: { Labels: { team: "data" }, Env: expect.arrayContaining(["A=1"]) },
    HostConfig: { Memory: 67108864, CpuShares: 512 },
    NetworkSettings: { Networks: { backend: { Aliases: expect.arrayContaining(["alias"]) } } },
  });
  expect(await engine.containers()).toEqual(["kept", "raw"]);
});

test("exec mode uses a running container, or waits for it, and leaves it as it was", async () => {
  const app = await engine.startContainer("app", { Env: ["BASE=image"], WorkingDir: "/etc" });
  const late = await engine.client.createContainer({ name: "late", Image: IMAGE, Cmd: ["sleep", "1d"] });
  const existing = project(`
    type: graph
    container: app
    steps:
      - {id: plain, run: sh -c 'echo $BASE $PWD'}
      - id: overridden
        container: {exec: app, user: nobody, working_dir: /bin, env: [BASE=step], shell: [sh]}
        run: echo $BASE $PWD $(id -un)
      - {id: raw, action: docker.run, with: {container_name: app, exec: {workingDir: /tmp}, command: pwd}}
      - {id: big, run: "echo $0 >/dev/null\\nseq 200000"}
      - {id: tidy, run: ls /.dagwright, depends: big}
      - {id: late, container: late, run: echo up, stderr: late.log}
      - {id: absent, container: nowhere, run: "true"}
      - {id: folder, container: {exec: app, working_dir: /nowhere}, run: "true"}
      - {id: taken, container: {image: ${IMAGE}, name: app}, run: "true"}
  `);
  const started = existing.start();
  await expect
    .poll(() => existing.has("late.log") && existing.read("late.log"), { timeout: 30_000 })
    .toContain("status=created");
  await late.start();
  const { big, ...seen } = outputs(await started);
  expect(seen).toEqual({
    plain: "image /etc",
    overridden: "step /bin nobody",
    raw: "/tmp",
    tidy: "",
    late: "up",
    absent: expect.stringContaining("There is no container named nowhere"),
    folder: expect.stringMatching(/could not start in the container.*\/nowhere/),
    taken: expect.stringContaining("A container named app already exists"),
  });
  expect(big === Array.from({ length: 200_000 }, (_, index) => index + 1).join("\n")).toBe(true);
  expect((await app.inspect()).State.Running).toBe(true);
});

test("commands wait until the container is ready", async () => {
  const serve = "sleep 0.3; touch /ready; echo listening on 80 >&2; trap exit TERM; sleep 1d & wait";
  await engine.importImage("test/server", `ENTRYPOINT ["sh", "-c", "${serve}"]`);
  const { run, stderr } = await runWithRecord(
    project(`
      type: graph
      container: {image: test/server, startup: entrypoint, wait_for: healthy, log_pattern: '^listening on \\d+$'}
      steps:
        - {id: logged, run: ls /ready}
        - id: healthy
          run: ls /ready
          container:
            image: ${IMAGE}
            startup: command
            command: [sh, -c, "${serve}"]
            wait_for: healthy
            healthcheck: {test: test -e /ready, interval: 100ms, retries: 100}
        - id: dies
          run: "true"
          container: {image: ${IMAGE}, startup: command, command: "sh -c 'echo bad config; exit 3'", log_pattern: up}
    `),
    "start",
    "main.yaml",
  );
  expect(outputs(run)).toEqual({
    logged: "/ready",
    healthy: "/ready",
    dies: expect.stringMatching(/ended while waiting .*status=exited, exitCode=3.*bad config/),
  });
  expect(stderr).toContain("test/server has no health check");
  expect(await engine.containers()).toEqual([]);
});

test("a container that never gets ready is reported with its last state", async () => {
  const container = await engine.startContainer("silent");
  const waiter = {
    signal: new AbortController().signal,
    stderr: process.stderr,
    secrets: new Secrets(),
    warn: async () => {},
  };
  await expect(awaitReady(waiter, container, { waitFor: "running", logPattern: "up" }, 1)).rejects.toThrow(
    'silent was not ready in 1s while waiting for its log to match "up" (status=running',
  );
});

test("images are pulled as the policy says, with the first login that fits", async () => {
  const [image, latest] = [await engine.publish("team/app:1"), await engine.publish("team/tool:latest")];
  await engine.importImage(`${REGISTRY.host}/team/unpublished`);
  const { host, username, password } = REGISTRY;
  const config = (secret: string) =>
    JSON.stringify({ auths: { [`http://${host}/v2/`]: { auth: btoa(`${username}:${secret}`) } } });
  const pulling = (name: string, auths: string) => `
    ---
    name: ${name}
    env: {SECRET: "\${ON_HOST}", CONFIG: "\${CONFIG_ON_HOST}"}
    ${auths && `registry_auths: ${auths}`}
    steps: [{container: {image: ${latest.replace(":latest", "")}, pull_policy: always}, run: "true"}]`;
  const registry = project(
    `
    type: graph
    env: {SECRET: "\${ON_HOST}"}
    registry_auths: {"${host}": {username: ${username}, password: "\${SECRET}"}}
    steps:
      - {id: never, container: {image: ${image}, pull_policy: never}, continue_on: failed}
      - {id: pulls, container: {image: ${image}}, run: sh -c 'echo $PUBLISHED', depends: never}
      - {id: cached, container: {image: ${image}}, depends: pulls, run: "true"}
      - {id: platform, container: {image: ${IMAGE}, platform: linux/s390x, pull_policy: never}}
      - {id: always, container: {image: ${host}/team/unpublished, pull_policy: always}}
      - {id: fallback, container: {image: ${host}/team/unpublished, pull_policy: fallback}, run: echo local}
      - {id: variable, call: variable}
      - {id: text, call: text}
      - {id: unimported, call: unimported}${[
        pulling("variable", ""),
        pulling("text", "$CONFIG"),
        pulling("unimported", `{"${host}": {username: u, password: "\${ON_HOST}"}}`),
      ].join("")}
    `,
    { ON_HOST: password, CONFIG_ON_HOST: config(password), DOCKER_AUTH_CONFIG: config("wrong-password") },
  );
  const { run, stdout, stderr } = await runWithRecord(registry, "start", "main.yaml");
  expect(outputs(run)).toEqual({
    never: expect.stringContaining("the pull policy is never"),
    pulls: "team/app:1",
    cached: "",
    platform: expect.stringContaining("for linux/s390x"),
    always: expect.stringMatching(/could not be pulled.*not found/),
    fallback: "local",
    variable: expect.stringMatching(/unauthorized.*the login for 127.0.0.1:5000/),
    text: expect.stringContaining("succeeded"),
    unimported: expect.stringContaining("which the workflow does not define"),
  });
  const log = (name: string) => readFileSync(step(run, name).stderrFile ?? "", "utf8");
  expect([log("pulls"), log("cached")]).toEqual([expect.stringContaining("Downloaded newer image"), ""]);
  expect(stdout + stderr).not.toMatch(/open-sesame|wrong-password/);
});

test("bad settings and an engine that is out of reach are explained", async () => {
  const bad = project(`
    type: graph
    env: {PORT: "70000:80", MOUNT: "in/sub:/in", NAME: "../info?"}
    steps:
      - {id: port, container: {image: ${IMAGE}, ports: [$PORT]}}
      - {id: volume, container: {image: ${IMAGE}, volumes: [$MOUNT]}}
      - {id: image, container: {image: "busybox:\${UNSET}"}}
      - {id: name, container: $NAME, run: "true"}
      - {id: network, container: {image: ${IMAGE}, network: nowhere}}
      - {id: down, container: {image: ${IMAGE}}, env: {DOCKER_HOST: "unix://\${PWD}/none.sock"}}
  `);
  expect(outputs(await bad.start())).toEqual({
    port: expect.stringContaining('"70000:80" is not a port'),
    volume: expect.stringContaining("starts with /, ./ or ~"),
    image: expect.stringContaining("is not an image's name"),
    name: expect.stringContaining("is not a container's name"),
    network: expect.stringContaining("network nowhere not found"),
    down: expect.stringMatching(/Docker cannot be reached.*none.sock.*set DOCKER_HOST/),
  });
  expect(await engine.containers()).toEqual([]);
  bad.write("main.yaml", "steps: [{action: log.write, with: {message: m}, container: app}]");
  expect(await refusal(bad, "start", "main.yaml")).toContain("needs a container for log.write");
});

test("a coding agent runs in the container, with its input and its fallbacks", async () => {
  await engine.importImage("test/dispatcher:1", 'ENTRYPOINT ["echo", "dispatched"]');
  const run = await project(`
    type: graph
    container: {image: ${IMAGE}, working_dir: /bin, env: [PLACE=shared]}
    harnesses:
      shell: {binary: ./sh, prefix_args: [-c]}
      reader: {binary: cat, prompt_mode: stdin}
    steps:
      - {id: shared, action: harness.run, with: {provider: shell, prompt: "echo $PLACE; cat", stdin: "it's $(ls)"}}
      - id: own
        container: {image: "test/dispatcher:1", user: nobody, working_dir: /bin}
        action: harness.run
        with: {provider: shell, prompt: echo lost; exit 3, fallback: [{provider: claude}, {provider: reader}]}
      - {id: failing, action: harness.run, with: {provider: shell, prompt: exit 4}}
  `).start();
  expect(outputs(run)).toEqual({
    shared: "shared\nit's $(ls)",
    own: "echo lost; exit 3",
    failing: "exited with code 4",
  });
  expect(await engine.containers()).toEqual([]);
});
