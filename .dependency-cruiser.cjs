/** Folders of src/, lowest first. Folders in one row do not import each other. */
const rows = [
  ["base"],
  ["template", "http-server"],
  ["values"],
  ["llm"],
  ["dag"],
  ["conversation"],
  ["store"],
  ["runtime"],
  ["tools"],
  ["steps"],
  ["config", "dag-library", "tracing"],
  ["history", "replay"],
  ["schedule"],
  ["workers"],
  ["engine"],
  ["review", "toolset"],
  ["api", "author"],
  ["tui", "mcp", "server", "web"],
  ["cli"],
];

const importOrder = rows.flatMap((row, index) =>
  row.map((folder) => ({
    name: `${folder}-imports-only-lower-folders`,
    severity: "error",
    from: { path: `^src/${folder}/` },
    to: { path: "^src/", pathNot: `^src/(${[folder, ...rows.slice(0, index).flat()].join("|")})/` },
  })),
);

module.exports = {
  forbidden: [
    ...importOrder,
    { name: "no-cycles", severity: "error", from: {}, to: { circular: true } },
    {
      name: "every-folder-has-a-row",
      severity: "error",
      from: { path: "^src/", pathNot: `^src/(${rows.flat().join("|")})/` },
      to: {},
    },
  ],
  options: { includeOnly: "^src/", tsPreCompilationDeps: true, tsConfig: { fileName: "tsconfig.json" } },
};
