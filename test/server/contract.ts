import { Ajv2020 } from "ajv/dist/2020.js";
import { expect } from "vitest";
import type { Refusal } from "../../src/history/rest-types.ts";
import type { Server, ServerEvent } from "../support/server.ts";

interface Content {
  readonly schema?: object;
  readonly "x-events"?: Record<string, object>;
}

interface Operation {
  readonly operationId: string;
  readonly responses: Record<string, { readonly content: Record<string, Content> }>;
}

export interface Document {
  readonly openapi: string;
  readonly paths: Record<string, Record<string, Operation>>;
  readonly components: { readonly schemas: Record<string, object> };
}

/** A client that holds every answer to the server's own OpenAPI document, in which no field may go unmentioned. */
export class Contract {
  readonly server: Server;
  readonly document: Document;
  readonly #ajv = new Ajv2020({ strict: false, formats: { "date-time": /^\d{4}-\d\d-\d\dT[\d:.]+Z$/ } });
  readonly #succeeded = new Set<string>();

  private constructor(server: Server, document: Document) {
    this.server = server;
    this.document = document;
    const schemas = JSON.parse(JSON.stringify(document.components.schemas), (_, value) =>
      value?.type === "object" && value.properties ? { additionalProperties: false, ...value } : value,
    );
    this.#ajv.addSchema({ components: { schemas } }, "api");
  }

  static async of(server: Server): Promise<Contract> {
    return new Contract(server, await server.get<Document>("/openapi.json"));
  }

  /** The operations that have not yet given a good answer. */
  get untried(): string[] {
    const all = Object.values(this.document.paths).flatMap((methods) => Object.values(methods));
    return all.map(({ operationId }) => operationId).filter((id) => !this.#succeeded.has(id));
  }

  async fetch(path: string, init: RequestInit = {}): Promise<Response> {
    const response = await this.server.fetch(path, init);
    const { operationId, responses } = this.#operation(init.method ?? "GET", path);
    const type = response.headers.get("content-type")?.split(";")[0] ?? "";
    const content = responses[response.ok ? response.status : "default"]?.content[type];
    expect(content, `${path} gave ${response.status} as ${type}`).toBeDefined();
    if (content?.schema) this.#check(content.schema, await response.clone().json(), path);
    if (response.ok) this.#succeeded.add(operationId);
    return response;
  }

  async json<T>(path: string, init?: RequestInit): Promise<T> {
    const response = await this.fetch(path, init);
    const body = await response.json();
    expect(response.ok, JSON.stringify(body)).toBe(true);
    return body as T;
  }

  /** As `404 There is no…`. */
  async refusal(path: string, init?: RequestInit): Promise<string> {
    const response = await this.fetch(path, init);
    return `${response.status} ${((await response.json()) as Refusal).error}`;
  }

  /** The data of the events of that name, once all that have come have been checked. */
  data<T>(path: string, events: readonly ServerEvent[], name: string): T[] {
    const { operationId, responses } = this.#operation("GET", path);
    const schemas = responses[200]?.content["text/event-stream"]?.["x-events"] ?? {};
    for (const { event, data } of events)
      this.#check(schemas[event] ?? { not: {} }, data, `${path}, event ${event}`);
    this.#succeeded.add(operationId);
    return events.filter(({ event }) => event === name).map(({ data }) => data as T);
  }

  #operation(method: string, path: string): Operation {
    const fits = (template: string): boolean =>
      new RegExp(`^${template.replace(/\{\w+\}/g, "[^/?]+")}(\\?|$)`).test(path);
    const found = Object.entries(this.document.paths).find(([template]) => fits(template))?.[1][
      method.toLowerCase()
    ];
    if (!found) throw new Error(`The document has no ${method} ${path}.`);
    return found;
  }

  #check(schema: object, data: unknown, what: string): void {
    const key = JSON.stringify(schema).replaceAll('"#/', '"api#/');
    const validate = this.#compiled.get(key) ?? this.#ajv.compile(JSON.parse(key));
    this.#compiled.set(key, validate);
    validate(data);
    expect(validate.errors, what).toBeNull();
  }

  readonly #compiled = new Map<string, ReturnType<Ajv2020["compile"]>>();
}

export function post(body?: unknown, headers?: Record<string, string>): RequestInit {
  return { method: "POST", body: typeof body === "string" ? body : JSON.stringify(body), headers };
}
