import type { ReactNode } from "react";
import { isJsonObject } from "../../base/json.ts";
import type { ConversationView, ToolDefinition } from "../../history/rest-types.ts";
import { here, navigate, useQuery } from "../shell/navigation.tsx";
import { NONE } from "../ui/format.ts";
import { type Property, schemaProperties } from "../ui/schema.tsx";
import { DataTable, type TableColumn } from "../ui/table.tsx";
import { Text } from "../ui/text.tsx";

const COLUMNS: readonly TableColumn<Property>[] = [
  { name: "Parameter", cell: ({ name }) => <code>{name}</code> },
  { name: "Type", cell: ({ type }) => type },
  {
    name: "Default",
    kind: "wrap",
    cell: ({ byDefault, required }) =>
      byDefault === undefined ? (
        <span className="faint">{required ? "required" : NONE}</span>
      ) : (
        <code>{byDefault || '""'}</code>
      ),
  },
  {
    name: "Description",
    kind: "wrap rest",
    cell: ({ description, choices, limits }) =>
      [description, choices && `one of ${choices.join(", ")}`, limits].filter(Boolean).join(" · "),
  },
];

/** Nested objects' members are listed too, by their path. */
function flattened(properties: readonly Property[], prefix = ""): Property[] {
  return properties.flatMap((property) => {
    const { items } = property.schema;
    const name = prefix + property.name;
    const inner = isJsonObject(items)
      ? flattened(schemaProperties(items), `${name}[].`)
      : flattened(schemaProperties(property.schema), `${name}.`);
    return [{ ...property, name }, ...inner];
  });
}

export function ParameterTable({
  label,
  schema,
}: {
  label: string;
  schema: ToolDefinition["parameters"];
}): ReactNode {
  const rows = flattened(schemaProperties(schema));
  if (rows.length === 0) return <p className="faint">No parameters.</p>;
  return <DataTable label={label} columns={COLUMNS} rows={rows} keyOf={({ name }) => name} />;
}

export function ToolDefinitions({ tools }: Pick<ConversationView, "tools">): ReactNode {
  const open = useQuery().tools === "open";
  if (tools.length === 0) return null;
  return (
    <details className="card definitions" open={open}>
      {/* biome-ignore lint/a11y/noStaticElementInteractions: a summary is a button */}
      <summary
        onClick={(event) => {
          event.preventDefault();
          navigate(here({ tools: open ? null : "open" }), { replace: true });
        }}
      >
        <b>Tool definitions</b>
        <span className="badge">{tools.length}</span>
        <span className="faint clip">{tools.map(({ name }) => name).join(", ")}</span>
      </summary>
      {open &&
        tools.map(({ name, description, parameters }) => (
          <section key={name} className="body">
            <h3 className="code">{name}</h3>
            <Text text={description} />
            <ParameterTable label={`Parameters of ${name}`} schema={parameters} />
          </section>
        ))}
    </details>
  );
}
