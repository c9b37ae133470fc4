import * as fs from "node:fs/promises";
import { errorCode } from "../../../base/user-error.ts";
import { type FileSystem, type OpenFile, toEntry } from "./file-system.ts";

export const LOCAL_FILES: FileSystem = {
  describe: (path) => path,
  stat: (path) => fs.stat(path).then(toEntry, absent),
  lstat: (path) => fs.lstat(path).then(toEntry, absent),
  list: (folder) => fs.readdir(folder),
  mkdir: (path, mode) => fs.mkdir(path, mode).then(() => {}),
  open: (path) => fs.open(path, "r").then(toOpenFile),
  create: (path) => fs.open(path, "wx", 0o600).then(toOpenFile),
  readlink: (path) => fs.readlink(path),
  symlink: fs.symlink,
  rename: fs.rename,
  remove: fs.unlink,
};

function absent(error: unknown): undefined {
  if (errorCode(error) !== "ENOENT") throw error;
  return undefined;
}

function toOpenFile(handle: fs.FileHandle): OpenFile {
  return {
    read: async (buffer, position) => (await handle.read(buffer, 0, buffer.length, position)).bytesRead,
    async write(buffer, position) {
      for (let done = 0; done < buffer.length; )
        done += (await handle.write(buffer, done, buffer.length - done, position + done)).bytesWritten;
    },
    chmod: (mode) => handle.chmod(mode),
    close: () => handle.close(),
  };
}
