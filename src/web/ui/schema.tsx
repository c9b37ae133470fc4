// An object's JSON Schema as a list of properties, and as the fields of a form.

import { type ReactNode, useId } from "react";
import { isJsonObject, type Json, type JsonObject, jsonToText } from "../../base/json.ts";

const LIMITS = {
  minimum: "at least",
  maximum: "at most",
  exclusiveMinimum: "above",
  exclusiveMaximum: "below",
  minLength: "shortest",
  maxLength: "longest",
  pattern: "matches",
  format: "format",
};

const PREFIX = "value:";

const PATTERNS: Readonly<Record<string, string>> = {
  integer: "[+\\-]?\\d+",
  number: "[+\\-]?(\\d+\\.?\\d*|\\.\\d+)([eE][+\\-]?\\d+)?",
};

/** One property of an object's JSON Schema. */
export interface Property {
  readonly name: string;
  readonly schema: JsonObject;
  readonly required: boolean;
  readonly type: string;
  readonly description: string;
  readonly byDefault: string | undefined;
  readonly choices: readonly string[] | undefined;
  /** Its bounds and pattern, in words. */
  readonly limits: string;
}

export function schemaProperties(root: JsonObject | null | undefined): Property[] {
  const required = Array.isArray(root?.required) ? root.required : [];
  return Object.entries(isJsonObject(root?.properties) ? root.properties : {}).map(([name, given]) => {
    const schema = isJsonObject(given) ? given : {};
    const limits = Object.entries(LIMITS).flatMap(([key, said]) =>
      schema[key] === undefined ? [] : `${said} ${jsonToText(schema[key])}`,
    );
    return {
      name,
      schema,
      required: required.includes(name),
      type: typeOf(schema),
      description: typeof schema.description === "string" ? schema.description : "",
      byDefault: schema.default === undefined ? undefined : jsonToText(schema.default),
      choices: Array.isArray(schema.enum) ? schema.enum.map(jsonToText) : undefined,
      limits: limits.join(", "),
    };
  });
}

function typeOf(schema: Json | undefined): string {
  if (!isJsonObject(schema)) return "any";
  const ofChoices = Array.isArray(schema.enum)
    ? schema.enum.map((choice) => ({ type: typeof choice }))
    : undefined;
  const options = schema.anyOf ?? schema.oneOf ?? ofChoices;
  if (schema.type === undefined)
    return Array.isArray(options) ? [...new Set(options.map(typeOf))].join(" | ") : "any";
  if (schema.type === "array" && schema.items) return `array of ${typeOf(schema.items)}`;
  return [schema.type].flat().map(jsonToText).join(" | ");
}

/** What was entered in the form, as text. A default that was left alone is not sent, so it stays the author's own. */
export function enteredIn(form: HTMLFormElement, properties: readonly Property[]): Record<string, string> {
  const data = new FormData(form);
  return Object.fromEntries(
    properties.flatMap(({ name, byDefault = "", type, choices }) => {
      const text = String(data.get(PREFIX + name) ?? "");
      const isLeftOut = text === byDefault || (text === "" && (type !== "string" || choices));
      return isLeftOut ? [] : [[name, text]];
    }),
  );
}

export function SchemaFields({ properties }: { properties: readonly Property[] }): ReactNode {
  return properties.map((property) => <Field key={property.name} {...property} />);
}

function Field({ name, type, required, description, byDefault, limits, choices }: Property): ReactNode {
  const id = useId();
  const options = choices ?? (type === "boolean" ? ["true", "false"] : undefined);
  const shared = {
    id,
    name: PREFIX + name,
    required,
    defaultValue: byDefault ?? "",
    "aria-describedby": `${id}-hint`,
  };
  const isJson = /^(array|object)/.test(type);
  const pattern = PATTERNS[type];
  return (
    <div className="field">
      <span>
        <label htmlFor={id}>{name}</label>
        <small>
          {[isJson ? `${type}, as JSON` : type, required && "required", limits].filter(Boolean).join(" · ")}
        </small>
      </span>
      {options ? (
        <select {...shared}>
          {[...new Set([byDefault ?? "", ...options])].map((option) => (
            <option key={option} value={option}>
              {option}
            </option>
          ))}
        </select>
      ) : pattern ? (
        // Not type="number", which would round a long one.
        <input
          {...shared}
          pattern={pattern}
          title={type === "integer" ? "A whole number" : "A number"}
          autoComplete="off"
        />
      ) : (
        <textarea
          {...shared}
          rows={isJson ? 3 : 1}
          className={isJson ? "code" : undefined}
          spellCheck={false}
        />
      )}
      <small id={`${id}-hint`}>{description}</small>
    </div>
  );
}
