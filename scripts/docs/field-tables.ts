import { formsOf } from "../../src/dag/check/conform.ts";
import { REFERENCE, type Schema } from "../../src/dag/fields/define.ts";
import { code, codes, groupBy, paragraphs, type Row, table } from "./markdown.ts";

interface Field {
  readonly name: string;
  readonly schema: Schema;
  readonly required: boolean;
}

/** Fewer shared fields than this are quicker to read again than to look up. */
const LEAST_SHARED = 3;
const TYPE_WORDS: Readonly<Record<string, string>> = { string: "text", object: "map" };

/** Turns schemas into tables. Fields that an earlier table has explained are only named. */
export class FieldTables {
  readonly #explained: { readonly where: string; readonly signatures: Set<string> }[] = [];

  /** `nameOf` gives the words by which a later table points at this one, or at a block in it. */
  of(schema: Schema, nameOf: (path: string) => string): string {
    const { rows, shared } = this.#describe(schema, "", nameOf);
    return paragraphs(table(["Field", "Type", "Meaning"], rows), shared);
  }

  #describe(block: Schema, path: string, nameOf: (path: string) => string): { rows: Row[]; shared: string } {
    const fields = fieldsOf(block);
    const { own, shared } = this.#withoutShared(fields);
    this.#explained.push({ where: nameOf(path), signatures: new Set(own.map(signatureOf)) });
    const rows = own.flatMap(({ name, schema, required }) => {
      const full = path === "" ? name : `${path}.${name}`;
      const inner = this.#describe(schema, full, nameOf);
      const type = [typeOf(schema), ...(required ? ["required"] : [])].join(", ");
      const meaning = [schema.description, defaultOf(schema), inner.shared].filter(Boolean).join(" ");
      return [[code(full), type, meaning], ...inner.rows];
    });
    return { rows, shared };
  }

  #withoutShared(fields: readonly Field[]): { own: readonly Field[]; shared: string } {
    const [best] = this.#explained
      .map((block) => ({
        ...block,
        same: fields.filter((field) => block.signatures.has(signatureOf(field))),
      }))
      .sort((one, other) => other.same.length - one.same.length);
    if (best === undefined || best.same.length < LEAST_SHARED) return { own: fields, shared: "" };
    const rest = this.#withoutShared(fields.filter((field) => !best.same.includes(field)));
    const names = best.same.map(({ name, required }) => code(name) + (required ? " (required)" : ""));
    const sentence = `Fields as in ${best.where}: ${names.join(", ")}.`;
    return { own: rest.own, shared: `${sentence} ${rest.shared}`.trim() };
  }
}

function signatureOf(field: Field): string {
  return JSON.stringify(field);
}

/** The named fields, looking through alternatives, lists and maps. Required means in every form that has fields. */
function fieldsOf(schema: Schema): Field[] {
  const forms = formsOf(schema)
    .map(fieldsOfForm)
    .filter((fields) => fields.length > 0);
  return groupBy(forms.flat(), ({ name }) => name).flatMap(([, same]) => {
    const required = same.filter((field) => field.required).length === forms.length;
    return same.slice(0, 1).map((field) => ({ ...field, required }));
  });
}

function fieldsOfForm({ properties, required = [], items, additionalProperties }: Schema): Field[] {
  if (properties)
    return Object.entries(properties).map(([name, schema]) => ({
      name,
      schema,
      required: required.includes(name),
    }));
  const inner = items ?? additionalProperties;
  return typeof inner === "object" ? fieldsOf(inner) : [];
}

function typeOf(schema: Schema): string {
  const words = formsOf(schema)
    .filter((form) => form.type !== "null" && form.pattern !== REFERENCE.pattern)
    .map(wordFor);
  return [...new Set(words)].join(" or ");
}

function wordFor(form: Schema): string {
  if (form.$ref) return "step";
  if (form.enum) return codes(form.enum.map(String));
  if (form.items?.$ref) return "list of steps";
  if (form.type === "array") return form.items && fieldsOf(form.items).length > 0 ? "list of maps" : "list";
  if (form.type === "object" && !form.properties && fieldsOf(form).length > 0) return "maps by name";
  return form.type === undefined ? "any" : (TYPE_WORDS[String(form.type)] ?? String(form.type));
}

function defaultOf({ default: value }: Schema): string {
  if (value === undefined || value === false) return "";
  return `Default ${code(typeof value === "string" && value !== "" ? value : JSON.stringify(value))}.`;
}
