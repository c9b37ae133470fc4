import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import {
  chmodSync,
  linkSync,
  mkdirSync,
  readFileSync,
  readlinkSync,
  realpathSync,
  statSync,
  symlinkSync,
  utimesSync,
} from "node:fs";
import { buffer } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { Header, type HeaderData } from "tar";
import { expect, test } from "vitest";
import yazl from "yazl";
import { type Actions, pathsIn, runActions } from "../support/actions.ts";
import { Project } from "../support/project.ts";
import { needsProgram } from "../support/terminal.ts";
import { PROPERTY } from "../values/fixtures.ts";

const LONG = `${"long".repeat(40)}/${"é".repeat(90)}.txt`;

function site(): Project {
  const project = new Project({
    "site/run.sh": "echo",
    "site/data/a.csv": "a",
    "site/data/empty": "",
    "site/data/blob": randomBytes(300_000),
    [`site/${LONG}`]: "long",
  });
  mkdirSync(project.path("site/void"));
  symlinkSync("../run.sh", project.path("site/data/link"));
  chmodSync(project.path("site/run.sh"), 0o755);
  utimesSync(project.path("site/run.sh"), 1e9, 1e9);
  return project;
}

function shell(project: Project, script: string): string {
  return execFileSync("sh", ["-ec", script], { cwd: project.dir, env: project.env, encoding: "utf8" });
}

function expectSite(project: Project, folder: string): void {
  expect(shell(project, `diff -r site ${folder}/site`)).toBe("");
  expect(readlinkSync(project.path(`${folder}/site/data/link`))).toBe("../run.sh");
  const { mode, mtimeMs } = statSync(project.path(`${folder}/site/run.sh`));
  expect([mode & 0o700, mtimeMs], folder).toEqual([0o700, 1e12]);
}

function tarOf(...entries: HeaderData[]): Buffer {
  const blocks = entries.map((entry) => {
    const size = entry.type ? 0 : 1;
    const block = Buffer.alloc(512 * (1 + size));
    new Header({ type: "File", mode: 0o644, size, ...entry }).encode(block);
    return block.fill("x", 512, 512 + size);
  });
  return Buffer.concat([...blocks, Buffer.alloc(1024)]);
}

/** yazl refuses unsafe names, so the name is put in afterwards. */
async function zipOf(name: string, content = "content", mode = 0o100644): Promise<Buffer> {
  const zip = new yazl.ZipFile();
  const stand = "N".repeat(name.length);
  zip.addBuffer(Buffer.from(content), stand, { mode, compress: false });
  zip.end();
  return Buffer.from((await buffer(zip.outputStream)).toString("latin1").replaceAll(stand, name), "latin1");
}

const symlink = (path: string, linkpath: string): HeaderData => ({ path, linkpath, type: "SymbolicLink" });
const hardlink = (path: string, linkpath: string): HeaderData => ({ path, linkpath, type: "Link" });

test("the system's programs read our archives, and we read theirs", async (context) => {
  for (const program of ["zip", "unzip", "tar", "gzip"]) needsProgram(context, program);
  const project = site();
  shell(
    project,
    "zip -qry their.zip site; tar -cf their.tar site; tar --format=pax -czf their.tar.gz site; cp their.tar.gz download; gzip -c site/run.sh > script.gz; zip -qP pw locked.zip site/run.sh",
  );
  const formats = ["zip", "tar", "tar.gz"];
  const actions = formats.flatMap((format, n): [string, Actions[string]][] => [
    [
      `pack${n}`,
      ["archive.create", { source: "site", destination: `our/a.${format}`, verify_integrity: true }],
    ],
    [`unpack${n}`, ["archive.extract", { source: `their.${format}`, destination: `from${n}` }]],
    [`list${n}`, ["archive.list", { source: `our/a.${format}`, verify_integrity: n === 0 }]],
  ]);
  const { json, error } = await runActions(project, {
    ...Object.fromEntries(actions),
    unnamed: ["archive.extract", { source: "download", destination: "sniffed" }],
    gzip: ["archive.create", { source: "site/data/blob", destination: "our/blob.gz", compression_level: 9 }],
    gunzip: ["archive.extract", { source: "script.gz" }],
    gz_list: ["archive.list", { source: "script.gz" }],
    locked: ["archive.extract", { source: "locked.zip", destination: "locked", password: "pw" }],
  });
  shell(
    project,
    "mkdir to0 to1 to2; unzip -q our/a.zip -d to0; tar -xf our/a.tar -C to1; tar -xzf our/a.tar.gz -C to2; gzip -dc our/blob.gz | cmp - site/data/blob",
  );
  for (const n of formats.keys()) {
    expect(json(`pack${n}`)).toMatchObject({ filesAdded: 6, bytesArchived: 300_009, verifyPerformed: true });
    expect(json(`unpack${n}`)).toMatchObject({ filesExtracted: 6, bytesExtracted: 300_009, errors: [] });
    expect(json(`list${n}`)).toMatchObject({ totalFiles: 6, totalSize: 300_009 });
    expect(json(`list${n}`).files).toContainEqual({
      path: "site/run.sh",
      type: "file",
      isDir: false,
      size: 4,
      mode: "0755",
      modTime: new Date(1e12).toISOString(),
    });
    expectSite(project, `from${n}`);
    expectSite(project, `to${n}`);
  }
  expectSite(project, "sniffed");
  expect([project.read("script"), json("gz_list").totalSize]).toEqual(["echo", 4]);
  expect(error("locked")).toContain("is encrypted");
});

test("packs the entries that are selected, and replaces an archive only when told to", async () => {
  const project = site();
  project.write("loop/odd\\name", "");
  symlinkSync(".", project.path("loop/self"));
  const { json, error } = await runActions(project, {
    pack: ["archive.create", { source: "site", destination: "a.tgz" }],
    again: ["archive.create", { source: "site", destination: "a.tgz" }],
    dry_pack: ["archive.create", { source: "site", destination: "dry/a.zip", dry_run: true }],
    stored: [
      "archive.create",
      {
        source: "site/.",
        destination: "site/self",
        format: "zip",
        exclude: ["long*", "data/*.csv"],
        follow_symlinks: true,
        compression_level: 0,
      },
    ],
    restored: [
      "archive.create",
      {
        source: "site/.",
        destination: "site/self",
        format: "zip",
        exclude: ["long*", "data/*.csv"],
        follow_symlinks: true,
        overwrite: true,
      },
    ],
    listed: ["archive.list", { source: "site/self" }],
    loop: [
      "archive.create",
      { source: "loop", destination: "loop.zip", follow_symlinks: true, continue_on_error: true },
    ],
  });
  expect(error("again")).toContain("already exists");
  expect([json("dry_pack").filesAdded, project.has("dry")]).toEqual([6, false]);
  expect(json("listed").files.map(({ path, type }: Record<string, string>) => `${type} ${path}`)).toEqual([
    "directory data/",
    "file data/blob",
    "file data/empty",
    "file data/link",
    "file run.sh",
    "directory void/",
  ]);
  expect(json("loop").errors).toEqual([
    expect.stringContaining("Windows path"),
    expect.stringContaining("folder that holds it"),
  ]);
});

test("selects and renames entries when it unpacks", async () => {
  const project = site();
  const from = { source: "a.tgz" };
  const { json } = await runActions(project, {
    pack: ["archive.create", { source: "site", destination: "a.tgz" }],
    some: [
      "archive.extract",
      { ...from, destination: "some", include: "site/data", exclude: "**/blob", strip_components: 1 },
    ],
    flat: [
      "archive.extract",
      { ...from, destination: "flat", include: "**/*.{csv,sh}", preserve_paths: false },
    ],
    dry: ["archive.extract", { ...from, destination: "dry", dry_run: true }],
  });
  expect([json("dry").filesExtracted, project.has("dry")]).toEqual([6, false]);
  expect(pathsIn(project, "some")).toEqual(["data", "data/a.csv", "data/empty", "data/link"]);
  expect(pathsIn(project, "flat")).toEqual(["a.csv", "run.sh"]);
});

test("unpacks over an existing file only when told to", async () => {
  const project = site();
  project.write("busy/site/run.sh", "mine");
  const from = { source: "a.tgz" };
  const { json, error } = await runActions(project, {
    pack: ["archive.create", { source: "site", destination: "a.tgz" }],
    busy: ["archive.extract", { ...from, destination: "busy" }],
    untouched: ["file.list", { path: "busy", recursive: true, include_dirs: true }],
    tolerant: ["archive.extract", { ...from, destination: "busy", continue_on_error: true }],
    mine: ["file.read", { path: "busy/site/run.sh", format: "json" }],
    forced: ["archive.extract", { ...from, destination: "busy", overwrite: true }],
  });
  expect(error("busy")).toContain("run.sh already exists");
  expect(json("untouched").entries).toHaveLength(2);
  expect(json("tolerant")).toMatchObject({
    filesExtracted: 5,
    filesSkipped: 1,
    errors: [expect.stringContaining("already exists")],
  });
  expect([json("mine").content, project.read("busy/site/run.sh")]).toEqual(["mine", "echo"]);
});

test("unpacks repeated entries and hard links, and refuses entries that collide", async () => {
  const project = new Project();
  project.write(
    "twins.tar",
    tarOf({ path: "a/x" }, { path: "b/x" }, { path: "a/x" }, hardlink("c", "./b/x")),
  );
  const { error } = await runActions(project, {
    twins: ["archive.extract", { source: "twins.tar", destination: "twins" }],
    collide: ["archive.extract", { source: "twins.tar", destination: "dry", preserve_paths: false }],
  });
  expect(statSync(project.path("twins/c")).ino).toBe(statSync(project.path("twins/b/x")).ino);
  expect(error("collide")).toContain("place of another entry");
  expect(project.has("dry")).toBe(false);
});

test("no entry leaves the destination, and a bad archive changes nothing", async () => {
  const project = new Project({ "zone/victim": "safe", "zone/out/kept": "" });
  const victim = project.path("zone/victim");
  symlinkSync("..", project.path("zone/out/door"));
  symlinkSync("../victim", project.path("zone/out/soft"));
  linkSync(victim, project.path("zone/out/hard"));
  const good = { path: "good" };
  const sound = gzipSync(tarOf(good));
  const cases: Record<string, [Buffer, string]> = {
    dots: [tarOf(good, { path: "a/../../victim" }), "would leave"],
    absolute: [tarOf(good, { path: victim }), "would leave"],
    link_up: [tarOf(good, symlink("a/l", "../../victim")), "could lead out"],
    link_absolute: [tarOf(symlink("l", victim)), "could lead out"],
    link_chain: [tarOf(symlink("a", "."), symlink("b", "a/../victim")), "could lead out"],
    through_link: [tarOf(symlink("a", "."), symlink("a/b", "..")), "archive has a link"],
    link_for_folder: [tarOf({ path: "a/b" }, symlink("a", ".")), "place of another"],
    old_link: [tarOf({ path: "door/victim" }), "door is a link"],
    hard_up: [tarOf(hardlink("h", "../victim")), "hard link"],
    hard_absolute: [tarOf(hardlink("h", victim)), "hard link"],
    hard_to_link: [tarOf(symlink("a/l", "../victim"), hardlink("h", "a/l")), "hard link"],
    hard_to_old: [tarOf(hardlink("h", "door/victim")), "hard link"],
    device: [tarOf({ path: "pipe", type: "FIFO" }), "device, pipe"],
    zip_dots: [await zipOf("../victim"), "would leave"],
    zip_backslash: [await zipOf("..\\victim"), "would leave"],
    zip_absolute: [await zipOf(victim), "would leave"],
    zip_nul: [await zipOf("name\0name"), "NUL"],
    zip_link: [await zipOf("linkname", "../victim", 0o120777), "could lead out"],
    zip_checksum: [
      Buffer.from((await zipOf("filename")).toString("latin1").replace("content", "CONTENT"), "latin1"),
      "checksum",
    ],
    zip_cut: [(await zipOf("filename")).subarray(0, 60), "damaged"],
    tar_cut: [tarOf(good, { path: "next" }).subarray(0, 1024), "ends too early"],
    gz_checksum: [Buffer.concat([sound.subarray(0, -8), Buffer.alloc(8, 1)]), "damaged"],
    xz: [Buffer.from("fd377a585a00", "hex"), "format xz is not supported"],
    text: [Buffer.from("hello"), "cannot be told"],
  };
  const unpack = (source: string) =>
    ["archive.extract", { source, destination: "zone/out", overwrite: true }] as const;
  for (const [name, [bytes]] of Object.entries(cases)) project.write(name, bytes);
  project.write("replacing", tarOf({ path: "soft" }, { path: "hard", mode: 0o6755 }));
  const { json, error } = await runActions(project, {
    ...Object.fromEntries(Object.keys(cases).map((name) => [name, unpack(name)])),
    replacing: unpack("replacing"),
    listed: ["archive.list", { source: "zip_dots" }],
    zst: ["archive.create", { source: "zone", destination: "a.tar.zst" }],
    password: ["archive.create", { source: "zone", destination: "a.zip", password: "pw" }],
  });
  for (const [name, [, message]] of Object.entries(cases)) expect(error(name), name).toContain(message);
  expect(shell(project, "find zone | sort | xargs")).toBe(
    "zone zone/out zone/out/door zone/out/hard zone/out/kept zone/out/soft zone/victim\n",
  );
  expect(["victim", "out/soft", "out/hard"].map((name) => project.read(`zone/${name}`))).toEqual([
    "safe",
    "x",
    "x",
  ]);
  expect(statSync(project.path("zone/out/hard")).mode & 0o7000).toBe(0);
  expect(json("listed").files[0].path).toBe("../victim");
  expect(error("zst")).toContain("format tar.zst is not supported");
  expect(error("password")).toContain("cannot be created");
  expect((await project.run("validate", "main.yaml")).stderr).toContain("tar.zst is not supported");
});

test("generated mazes of links never reach outside, and mangled archives never crash", async () => {
  const project = new Project({ "zone/a/b/c/v": "safe" });
  const path = fc
    .array(fc.constantFrom("a", "v", "..", "."), { minLength: 1, maxLength: 3 })
    .map((parts) => parts.join("/"));
  const entry = fc.oneof(
    path.map((name): HeaderData => ({ path: name })),
    fc.tuple(path, path).map(([name, to]) => symlink(name, to)),
    fc.tuple(path, path).map(([name, to]) => hardlink(name, to)),
  );
  const mazes = fc
    .sample(fc.array(entry, { minLength: 6, maxLength: 12 }), PROPERTY)
    .map((entries) => tarOf(...entries));
  const samples = [await zipOf("filename"), gzipSync(tarOf({ path: "a" })), tarOf({ path: "a" })];
  const mangled = fc
    .sample(fc.tuple(fc.constantFrom(...samples), fc.nat(180), fc.nat(255)), PROPERTY)
    .map(([bytes, at, byte]) => Buffer.from(bytes).fill(byte, at % bytes.length, (at % bytes.length) + 1));
  const archives = [...mazes, ...mangled];
  const actions = archives.map((bytes, n) => {
    project.write(`in/${n}`, bytes);
    return [
      `n${n}`,
      [
        "archive.extract",
        { source: `in/${n}`, destination: `zone/a/b/c/out${n}`, overwrite: true, continue_on_error: true },
      ],
    ];
  });
  const { error, json } = await runActions(project, Object.fromEntries(actions));
  expect(mazes.reduce((sum, _, n) => sum + json(`n${n}`).filesExtracted, 0)).toBeGreaterThan(mazes.length);
  for (const n of archives.keys())
    expect(error(`n${n}`)).toMatch(/^$|is damaged|cannot be told|not supported/);
  expect(shell(project, "find zone -name 'out*' -prune -o -print | xargs")).toBe(
    "zone zone/a zone/a/b zone/a/b/c zone/a/b/c/v\n",
  );
  expect([
    readFileSync(project.path("zone/a/b/c/v"), "utf8"),
    statSync(project.path("zone/a/b/c/v")).nlink,
  ]).toEqual(["safe", 1]);
  const links = shell(project, "find zone -type l")
    .split("\n")
    .filter((link) => link !== "" && project.has(link));
  expect(links).not.toEqual([]);
  for (const link of links) {
    const destination = project.path(link.replace(/(out\d+).*/, "$1/"));
    expect(`${realpathSync.native(project.path(link))}/`).toContain(destination);
  }
});
