import { once } from "node:events";
import { createServer, type RequestListener } from "node:http";
import type { AddressInfo } from "node:net";
import type Docker from "dockerode";
import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import type { DockerContext } from "../../src/steps/docker/engine.ts";
import { connectDocker, explainDockerError } from "../../src/steps/docker/engine.ts";
import { copyOutput } from "../../src/steps/docker/exec.ts";
import { ensureImage, registryOf } from "../../src/steps/docker/image.ts";
import type { ContainerOptions } from "../../src/steps/docker/options.ts";
import { launchInContainer } from "../../src/values/container.ts";
import { EMPTY_SCOPE } from "../../src/values/scope.ts";
import { PROPERTY } from "../values/fixtures.ts";

test("frames are sorted into their streams wherever the chunks are cut", async () => {
  const frames = fc.array(fc.tuple(fc.constantFrom(1, 2), fc.uint8Array()));
  const property = fc.asyncProperty(frames, fc.integer({ min: 1, max: 40 }), async (sent, size) => {
    const bytes = Buffer.from(sent.flatMap(([kind, body]) => [kind, 0, 0, 0, 0, 0, 0, body.length, ...body]));
    const chunks = Array.from({ length: Math.ceil(bytes.length / size) }, (_, index) =>
      bytes.subarray(index * size, (index + 1) * size),
    );
    const got: number[][] = [];
    const sink = (kind: number) => ({
      write: (chunk: Buffer) => got.push(...[...chunk].map((byte) => [kind, byte])),
    });
    await copyOutput(chunks, { stdout: sink(1), stderr: sink(2) });
    expect(got).toEqual(sent.flatMap(([kind, body]) => [...body].map((byte) => [kind, byte])));
  });
  await fc.assert(property, PROPERTY);
});

test.each([
  ["alpine:3", "docker.io"],
  ["team/app", "docker.io"],
  ["index.docker.io/team/app", "docker.io"],
  ["localhost/app", "localhost"],
  ["images.example:5000/team/app@sha256:00", "images.example:5000"],
])("the login for %s is that of %s", (image, registry) => {
  expect(registryOf(image)).toBe(registry);
});

test.each([
  [
    ["bash", "-e", "-x"],
    ["bash", "-e", "-x", "-c", "work", "bash"],
  ],
  [["powershell"], ["powershell", "-Command", "work"]],
  [["cmd.exe"], ["cmd.exe", "/c", "work"]],
  [["nix-shell"], ["nix-shell", "--run", "work"]],
  [
    ["elvish", "-c"],
    ["elvish", "/f/script"],
  ],
])("the shell %j is given the command as %j", (containerShell, argv) => {
  expect(
    launchInContainer({ text: "work", containerShell, feedsEntrypoint: false }, EMPTY_SCOPE, "/f").argv,
  ).toEqual(argv);
});

async function standInEngine(answer: RequestListener): Promise<Docker> {
  const server = createServer(answer);
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return connectDocker({ DOCKER_HOST: `tcp://127.0.0.1:${(server.address() as AddressInfo).port}` });
}

test("waiting for a container fails when the engine goes away", async () => {
  const docker = await standInEngine(({ socket }, response) => response.write("{", () => socket.end()));
  const waited = docker.getContainer("id").wait({ abortSignal: new AbortController().signal });
  expect(String(await waited.catch(explainDockerError))).toMatch(
    /Docker cannot be reached .*before the end of its answer/,
  );
});

test("a pull that fails says so by errorDetail alone", async () => {
  const docker = await standInEngine(({ method }, response) =>
    response.writeHead(method === "POST" ? 200 : 404).end('{"errorDetail":{"message":"no space left"}}\n'),
  );
  const session = {
    docker,
    signal: new AbortController().signal,
    loaded: { dag: { blocks: {} } },
    hostVariable: () => undefined,
    secrets: { addPassword() {} },
    stderr: { write() {} },
  };
  const settings = { image: () => "app", word() {}, choice() {}, scope: EMPTY_SCOPE };
  await expect(
    ensureImage(session as unknown as DockerContext, settings as unknown as ContainerOptions),
  ).rejects.toThrow("The image app could not be pulled: no space left.");
});

test("Compose's timeout does not cut a wait short, and a bare unix:// is the usual socket", () => {
  onTestFinished(() => void vi.unstubAllEnvs());
  vi.stubEnv("DOCKER_HOST", "tcp://engine.invalid:2375");
  vi.stubEnv("DOCKER_CLIENT_TIMEOUT", "120");
  // No request is made.
  expect(connectDocker({ DOCKER_HOST: "tcp://engine.invalid:2375" }).modem).toMatchObject({
    timeout: undefined,
  });
  expect(connectDocker({ DOCKER_HOST: "unix://" }).modem).toMatchObject({
    socketPath: "/var/run/docker.sock",
  });
});
