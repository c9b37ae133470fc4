import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import type { Server } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import {
  type Gate,
  type ModelServer,
  startModelServer,
  type TurnSource,
} from "../../support/model-server.ts";
import type { Project, Result } from "../../support/project.ts";

/** A model that is closed with the test. */
export async function modelBehind(gate: Gate | undefined, ...turns: TurnSource[]): Promise<ModelServer> {
  const server = await startModelServer(turns, gate);
  onTestFinished(() => server.close());
  return server;
}

/** Starts a server that is closed with the test, and gives its address. */
export async function listening(server: Server, scheme = "http", host = "127.0.0.1"): Promise<string> {
  await once(server.listen(0, host), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return `${scheme}://${host}:${(server.address() as AddressInfo).port}`;
}

/** Makes a certificate for loopback with openssl, and has the project's command trust it. */
export function trustedCertificate(project: Project): { key: string; cert: string } {
  const made =
    "req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=test -addext subjectAltName=IP:127.0.0.1,IP:127.0.0.2";
  execFileSync("openssl", made.split(" "), { cwd: project.dir, stdio: "ignore" });
  project.env.NODE_EXTRA_CA_CERTS = project.path("cert");
  return { key: project.read("key"), cert: project.read("cert") };
}

/** Runs one chat step with these options, after any steps in `root`. */
export function runChat(
  project: Project,
  llm: object,
  root: { steps?: object[]; env?: object } = {},
): Promise<Result> {
  const steps = [...(root.steps ?? []), { action: "chat.completion", with: { prompt: "Hi", ...llm } }];
  project.write("main.yaml", JSON.stringify({ type: "chain", ...root, steps }));
  return project.run("start", "main.yaml");
}

/** The journal and every log, as one text. */
export function allStored({ home }: Project): string {
  return readdirSync(home, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => readFileSync(join(entry.parentPath, entry.name), "latin1"))
    .join("\n");
}
