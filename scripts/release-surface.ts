// Adds today's commands, routes, types and workflow keys to those that every later build must have.
import { readFileSync, writeFileSync } from "node:fs";
import { listSurface } from "../test/surface/list-surface.ts";

const SNAPSHOT = "test/surface/released.txt";
const released = readFileSync(SNAPSHOT, "utf8").split("\n").filter(Boolean);
const all = [...new Set([...released, ...(await listSurface())])].sort();
writeFileSync(SNAPSHOT, `${all.join("\n")}\n`);
console.log(`Added ${all.length - released.length} lines to ${SNAPSHOT}.`);
