import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { Project } from "../../support/project.ts";
import { freePort, makeKey, needsAccounts, publicKey, useSshd } from "../../support/sshd.ts";
import { outcomes, ssh } from "./support.ts";

const sshd = useSshd({ hostKeys: ["ed25519", "ecdsa", "rsa"], config: ["MaxStartups 100"] });
const jumpHost = useSshd();
const busyHost = useSshd({ config: ["MaxStartups 2"] });

test("host keys are checked against known_hosts", async (context) => {
  const server = await sshd(context);
  const project = new Project();
  const name = `[127.0.0.1]:${server.port}`;
  const [key, stranger] = [server.hostKey(), publicKey(makeKey(project.path("stranger"), "ed25519"))];
  const files = {
    plain: `# comment\r\n\r\nnonsense\r\n  other,${name}\t${key} note\r\n`,
    hashed: `${name} ${key}\n`,
    ecdsa: `${name} ${server.hostKey("ecdsa")}`,
    rsa: `${name} ${server.hostKey("rsa")}`,
    second: `${name} ${stranger}\n${name} ${key}`,
    wildcard: `[127.0.?.*]:* ${key}`,
    negated: `*,!${name} ${key}`,
    otherPort: `127.0.0.1,[127.0.0.1]:1 ${key}`,
    changed: `\n${name} ${stranger}`,
    revoked: `${name} ${key}\n@revoked * ${key}`,
    rotated: `${name} ${key}\n@revoked * ${key}\n${name} ${server.hostKey("rsa")}`,
    authority: `@cert-authority * ${key}`,
  };
  for (const [file, text] of Object.entries(files)) writeFileSync(project.path(file), text);
  execFileSync("ssh-keygen", ["-H", "-f", project.path("hashed")], { stdio: "ignore" });
  expect(project.read("hashed")).toMatch(/^\|1\|/);
  const fingerprint = execFileSync("ssh-keygen", ["-lf", server.knownHosts], { encoding: "utf8" }).split(
    " ",
  )[1];
  const { known_host_file: _, ...settings } = server.settings;
  expect(
    await outcomes(
      project,
      { ssh: settings },
      {
        ...Object.fromEntries(Object.keys(files).map((file) => [file, ssh({ known_host_file: file })])),
        byDefault: ssh({}),
        lax: ssh({ known_host_file: "changed", strict_host_key: false }),
      },
    ),
  ).toEqual({
    plain: "in",
    hashed: "in",
    ecdsa: "in",
    rsa: "in",
    second: "in",
    wildcard: "in",
    rotated: "in",
    lax: "in",
    negated: expect.stringMatching(/is not in .*negated/),
    otherPort: expect.stringMatching(/is not in .*ssh-keyscan -H -p \d+ 127.0.0.1/),
    changed: expect.stringMatching(/does not match line 2 of .*intercepting.*ssh-keygen -R/),
    revoked: expect.stringMatching(/is revoked by line 2/),
    authority: expect.stringMatching(/@cert-authority lines are not supported/),
    byDefault: expect.stringContaining(`(${fingerprint}) is not in ${project.root}/.ssh/known_hosts`),
  });
});

test("the usual keys are found, and a key that cannot be used is explained", async (context) => {
  const server = await sshd(context);
  const project = new Project({}, { SSH_USER: server.user });
  const folder = join(project.root, ".ssh");
  mkdirSync(folder);
  makeKey(join(folder, "id_ecdsa"), "ecdsa");
  server.authorize(makeKey(join(folder, "id_ed25519"), "ed25519"));
  server.authorize(makeKey(join(folder, "deploy"), "rsa"));
  makeKey(join(folder, "id_rsa"), "ed25519", "a passphrase");
  writeFileSync(join(folder, "known_hosts"), readFileSync(server.knownHosts));
  expect(
    await outcomes(
      project,
      {
        ssh: { ip: server.host, port: "${PORT}", user: server.user },
        env: { PORT: server.port, HOME_DIR: "${HOME}" },
      },
      {
        found: ssh({}),
        tilde: ssh({ key: "~/.ssh/deploy", password: "${SSH_PASSWORD}" }),
        imported: ssh({ key: "${HOME_DIR}/.ssh/deploy" }),
        notImported: ssh({ key: "$HOME/.ssh/deploy" }),
        hostUser: ssh({ user: "${SSH_USER}" }),
        wrong: ssh({ key: "~/.ssh/id_ecdsa", password: "${SSH_PASSWORD}" }),
        locked: ssh({ key: "~/.ssh/id_rsa" }),
        half: ssh({ key: "~/.ssh/deploy.pub" }),
        stranger: ssh({ user: "no-such-account" }),
      },
    ),
  ).toEqual({
    found: "in",
    tilde: "in",
    imported: "in",
    notImported: expect.stringMatching(
      /\$HOME\/.ssh\/deploy does not exist. SSH fields do not see host variables/,
    ),
    hostUser: expect.stringMatching(/with.user is "\$\{SSH_USER\}".*do not see host variables/),
    wrong: expect.stringMatching(
      /was refused. Tried the key \S+id_ecdsa\. .*SSH_PASSWORD\}, which is not set/,
    ),
    locked: expect.stringMatching(/has a passphrase.*ssh-add/),
    half: expect.stringMatching(/not a private key/),
    stranger: expect.stringMatching(
      /Tried the key \S+id_ecdsa, the key \S+id_ed25519\. .*id_rsa has a passphrase/,
    ),
  });
});

test("ssh-agent serves when no key is named, or the named one is locked", async (context) => {
  const server = await sshd(context);
  const project = new Project();
  const socket = join(project.root, "agent");
  const agent = spawn("ssh-agent", ["-D", "-a", socket], { stdio: ["ignore", "pipe", "ignore"] });
  onTestFinished(() => void agent.kill());
  await once(agent.stdout, "data");
  project.env.SSH_AUTH_SOCK = socket;
  const key = makeKey(project.path("key"), "ecdsa");
  server.authorize(key);
  execFileSync("ssh-add", ["-q", key], { env: project.env });
  execFileSync("ssh-keygen", ["-q", "-p", "-P", "", "-N", "a passphrase", "-f", key]);
  const root = { ssh: { ...server.settings, key: undefined } };
  expect(await outcomes(project, root, { none: ssh({}), locked: ssh({ key }) })).toEqual({
    none: "in",
    locked: "in",
  });

  project.env.SSH_AUTH_SOCK = join(project.root, "gone");
  expect((await outcomes(project, root, { none: ssh({}) })).none).toMatch(/ssh-agent failed.*SSH_AUTH_SOCK/);
});

test("a password logs in, and is never shown", async (context) => {
  needsAccounts(context);
  const { settings, guest } = await sshd(context);
  const project = new Project({}, { GIVEN: guest.password });
  const seen = await outcomes(
    project,
    {
      ssh: { ...settings, key: undefined, user: guest.user, password: "${PASSWORD}" },
      env: { PASSWORD: "${GIVEN}" },
    },
    {
      right: { run: 'id -un; echo "$PASSWORD"' },
      afterKey: ssh({ key: makeKey(project.path("unknown"), "ed25519") }),
      wrong: ssh({ password: "not-the-one" }),
    },
  );
  expect(seen).toEqual({
    right: "guest\n*******",
    afterKey: "in",
    wrong: expect.stringMatching(/login as guest .* was refused. Tried the password/),
  });
  expect(seen.wrong).not.toContain("not-the-one");
});

test("a bastion carries the connection, and has its own key checked", async (context) => {
  const [server, jump] = await Promise.all([sshd(context), jumpHost(context)]);
  const project = new Project({
    both: [server, jump].map(({ knownHosts }) => readFileSync(knownHosts, "utf8")).join(""),
  });
  const { known_host_file: _, ...bastion } = jump.settings;
  expect(
    await outcomes(
      project,
      { ssh: { ...server.settings, known_host_file: "both", bastion } },
      {
        through: { run: "echo ${SSH_CONNECTION##* }" },
        file: { action: "sftp.upload", with: { source: "both", destination: project.path("copy") } },
        unknownBastion: ssh({ known_host_file: server.knownHosts }),
        unknownHost: ssh({ known_host_file: jump.knownHosts }),
        wrongKey: ssh({ bastion: { ...bastion, key: server.key } }),
        nobodyThere: ssh({ port: await freePort() }),
      },
    ),
  ).toMatchObject({
    through: `${server.port}`,
    unknownBastion: expect.stringMatching(
      `host key of the bastion 127.0.0.1 port ${jump.port} .*with: ssh-keyscan`,
    ),
    unknownHost: expect.stringMatching(
      `host key of 127.0.0.1 port ${server.port} .*with: ssh -p ${jump.port} -l '${jump.user}' 127.0.0.1 ssh-keyscan -H -p ${server.port} `,
    ),
    wrongKey: expect.stringMatching(/to the bastion .* was refused/),
    nobodyThere: expect.stringMatching(/Could not connect .* from the bastion: .*refused/),
  });
  expect(project.read("copy")).toBe(project.read("both"));
  expect(jump.log).toContain("Accepted publickey");
});

test("a host that is down or silent is named, and a busy one is tried again", async (context) => {
  const { settings } = await busyHost(context);
  const silent = createServer((socket) => socket.resume().on("error", () => {})).listen(0, "127.0.0.1");
  onTestFinished(() => void silent.close());
  await once(silent, "listening");
  const { port } = silent.address() as AddressInfo;
  expect(
    await outcomes(
      new Project(),
      { ssh: settings },
      {
        a: ssh({}),
        b: ssh({}),
        c: ssh({}),
        d: ssh({}),
        down: ssh({ port: await freePort() }),
        silent: ssh({ port, timeout: "200ms" }),
        stopped: { ...ssh({ port, timeout: "1h" }), timeout_sec: 1 },
        withPort: ssh({ host: `127.0.0.1:${settings.port}` }),
      },
    ),
  ).toEqual({
    a: "in",
    b: "in",
    c: "in",
    d: "in",
    down: expect.stringMatching(
      /Could not connect to 127.0.0.1 port \d+: .*ECONNREFUSED.*Check host and port/,
    ),
    silent: expect.stringMatching(/no login within the timeout of 0.2s/),
    stopped: expect.stringMatching(/^failed 124/),
    withPort: expect.stringMatching(/with.host .* Give a name or address alone/),
  });
});
