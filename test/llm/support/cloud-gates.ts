import { createHash, createHmac } from "node:crypto";
import type { Gate, ReceivedRequest } from "../../support/model-server.ts";

export const CLOUD_KEY = "cloud-key-0123456789";
export const AWS = { id: "AKIDOFTHETEST", secret: "aws-secret-0123456789", token: "aws/session+0123456789" };

/** What the tests' token services issue, so that a token for the wrong audience can be refused. */
export const tokenFor = (scope: string): string => `token-for-${new URL(scope).hostname}`;

export const azureGate: Gate = ({ path, headers, body }) => {
  const { pathname, searchParams } = new URL(path, "http://mock");
  const isClaude = pathname === "/anthropic/v1/messages";
  const isDated = /^\/openai\/(deployments\/[\w.-]+\/chat\/completions|responses)$/.test(pathname);
  const isServed = isDated
    ? /^\d{4}-/.test(searchParams.get("api-version") ?? "")
    : isClaude || /^\/openai\/v1\/(chat\/completions|responses)$/.test(pathname);
  if (!isServed) return [404, "Resource not found"];
  if (!body.model) return [400, "No deployment is named."];
  if (isClaude && !headers["anthropic-version"]) return [400, "anthropic-version is required"];
  const token = tokenFor(isClaude ? "https://ai.azure.com" : "https://cognitiveservices.azure.com");
  const isKnown = headers.authorization
    ? headers.authorization === `Bearer ${token}`
    : headers[isClaude ? "x-api-key" : "api-key"] === CLOUD_KEY;
  return isKnown ? undefined : [401, "Access denied due to invalid subscription key or wrong API endpoint."];
};

export const bedrockGate: Gate = (request, bodyText) => {
  const { path, headers, body } = request;
  const route = String(body.model).includes("anthropic.") ? "/anthropic/v1/messages" : "/openai/v1/responses";
  if (path.split("?")[0] !== route) return [400, `The model ${body.model} does not support this API`];
  if (headers["x-api-key"]) return [401, "Only one kind of credential may be sent."];
  if (headers.authorization === `Bearer ${CLOUD_KEY}`) return undefined;
  return signatureRefusal(request, bodyText);
};

/** Works out Signature Version 4 from what arrived, without the library that signed it. */
function signatureRefusal({ path, headers }: ReceivedRequest, bodyText: string): ReturnType<Gate> {
  const pattern = /^AWS4-HMAC-SHA256 Credential=(\w+)\/(\S+), SignedHeaders=(\S+), Signature=(\w+)$/;
  const [, id, scope, names = "", signature] = pattern.exec(headers.authorization ?? "") ?? [];
  const date = headers["x-amz-date"] ?? "";
  if (id !== AWS.id || headers["x-amz-security-token"] !== AWS.token)
    return [403, "The security token is invalid."];
  if (scope !== `${date.slice(0, 8)}/eu-west-1/bedrock-mantle/aws4_request`)
    return [403, "The scope is wrong."];
  const signed = names.split(";");
  const needed = ["host", ...Object.keys(headers).filter((name) => name.startsWith("x-"))];
  if (!needed.every((name) => signed.includes(name))) return [403, "There are headers that were not signed."];
  const { pathname, searchParams } = new URL(path, "http://mock");
  const query = [...searchParams].map((pair) => pair.map(encodeURIComponent).join("=")).sort();
  const lines = signed.map((name) => `${name}:${headers[name]}\n`).join("");
  const sha256 = (text: string): string => createHash("sha256").update(text).digest("hex");
  const canonical = ["POST", pathname, query.join("&"), lines, names, sha256(bodyText)].join("\n");
  const expected = [
    ...scope.split("/"),
    ["AWS4-HMAC-SHA256", date, scope, sha256(canonical)].join("\n"),
  ].reduce(
    (key: Buffer, text) => createHmac("sha256", key).update(text).digest(),
    Buffer.from(`AWS4${AWS.secret}`),
  );
  // Like AWS, this quotes the request, with its session token.
  return expected.toString("hex") === signature
    ? undefined
    : [403, `The signature does not match: ${canonical}`];
}

export const vertexGate: Gate = ({ path, headers, body }) => {
  const pattern =
    /^\/v1(?:beta1)?(\/projects\/my-project\/locations\/global)?\/publishers\/(\w+)\/models\/[^/:]+:(.+)$/;
  const [, project, publisher, method] = pattern.exec(path) ?? [];
  const isClaude = publisher === "anthropic";
  const methods = isClaude
    ? [body.stream ? "streamRawPredict" : "rawPredict"]
    : ["generateContent", "streamGenerateContent?alt=sse"];
  if (!methods.includes(method ?? "")) return [404, "The publisher model was not found."];
  if (isClaude && (!body.anthropic_version || body.model)) return [400, "anthropic_version: Field required"];
  const isKnown = headers["x-goog-api-key"]
    ? !isClaude && headers["x-goog-api-key"] === CLOUD_KEY
    : project && headers.authorization === `Bearer ${tokenFor("https://www.googleapis.com")}`;
  return isKnown ? undefined : [401, "Request had invalid authentication credentials."];
};
