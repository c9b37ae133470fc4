import { expect, test } from "vitest";
import { checkArguments } from "../../src/conversation/arguments.ts";

test("null is kept where the schema allows it, and otherwise leaves its argument out", async () => {
  const properties = {
    owner: { type: ["string", "null"] },
    due: { $ref: "#/$defs/date" },
    title: { type: "string" },
  };
  const $defs = { date: { anyOf: [{ type: "string" }, { type: "null" }] } };
  const parameters = { type: "object", properties, required: ["owner"], $defs };
  const checked = await checkArguments('{"owner": null, "due": null, "title": null}', {
    name: "edit",
    description: "",
    parameters,
  });
  expect(checked).toEqual({
    arguments: { owner: null, due: null },
    argumentTexts: new Map(Object.entries({ owner: "null", due: "null" })),
  });
});
