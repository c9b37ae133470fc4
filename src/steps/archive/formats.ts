const SUPPORTED = ["zip", "tar", "tar.gz", "gz"] as const;

export type ArchiveFormat = (typeof SUPPORTED)[number];

const COMPRESSIONS = ["gz", "bz2", "xz", "zst", "lz4", "br"];
/** Longer endings come first. */
const KNOWN = [...COMPRESSIONS.map((name) => `tar.${name}`), ...COMPRESSIONS, "zip", "tar", "7z", "rar"];
const ALIASES = new Map(
  Object.entries({
    tgz: "tar.gz",
    gzip: "gz",
    tbz: "tar.bz2",
    tbz2: "tar.bz2",
    bzip2: "bz2",
    txz: "tar.xz",
    tzst: "tar.zst",
    "tar.zstd": "tar.zst",
    zstd: "zst",
  }),
);

export function formatNamed(word: string): string | undefined {
  const name = word.trim().toLowerCase().replace(/^\./, "");
  return KNOWN.includes(name) ? name : ALIASES.get(name);
}

export function formatOfFile(path: string): string | undefined {
  const ending = [...KNOWN, ...ALIASES.keys()].find((name) => path.toLowerCase().endsWith(`.${name}`));
  return ending && formatNamed(ending);
}

export function isSupported(format: string): format is ArchiveFormat {
  return SUPPORTED.some((name) => name === format);
}

export function unsupportedFormatMessage(format: string): string {
  return `The archive format ${format} is not supported. Use one of ${SUPPORTED.join(", ")}, or call that format's own program in a "run" step.`;
}
