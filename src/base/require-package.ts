import { createRequire } from "node:module";

/** Loads a package on first use, for code that cannot wait. The command's build puts its own loader here. */
export const requirePackage: (name: string) => unknown = createRequire(import.meta.url);
