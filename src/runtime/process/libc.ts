import { requirePackage } from "../../base/require-package.ts";

const PROTOTYPES = {
  pipe: "int pipe2(int *ends, int flags)",
  kill: "int kill(int pid, int signal)",
  wait: "int waitpid(int pid, int *status, int options)",
  spawn:
    "int posix_spawn(int *pid, const char *path, void *actions, void *attributes, const char **argv, const char **env)",
  initActions: "int posix_spawn_file_actions_init(void *actions)",
  freeActions: "int posix_spawn_file_actions_destroy(void *actions)",
  addOpen:
    "int posix_spawn_file_actions_addopen(void *actions, int fd, const char *path, int flags, uint mode)",
  addDup: "int posix_spawn_file_actions_adddup2(void *actions, int fd, int as)",
  addChdir: "int posix_spawn_file_actions_addchdir_np(void *actions, const char *path)",
  initAttributes: "int posix_spawnattr_init(void *attributes)",
  setFlags: "int posix_spawnattr_setflags(void *attributes, short flags)",
  setDefaultSignals: "int posix_spawnattr_setsigdefault(void *attributes, void *signals)",
  setBlockedSignals: "int posix_spawnattr_setsigmask(void *attributes, void *signals)",
};

export type Libc = Readonly<Record<keyof typeof PROTOTYPES, (...values: unknown[]) => number>>;

let loaded: { readonly libc: Libc | undefined } | undefined;

/** The C library's calls that Node lacks. Undefined off Linux, and where the optional `koffi` or a call is missing. */
export function libc(): Libc | undefined {
  loaded ??= { libc: load() };
  return loaded.libc;
}

function load(): Libc | undefined {
  // Node's permission model knows nothing of these calls, so they would get around it.
  if (process.platform !== "linux" || "permission" in process) return undefined;
  try {
    const own = (requirePackage("koffi") as typeof import("koffi")).load(null);
    const functions = Object.entries(PROTOTYPES).map(([name, prototype]) => [name, own.func(prototype)]);
    return Object.fromEntries(functions) as Libc;
  } catch {
    return undefined;
  }
}
