import { unescape as percentDecode } from "node:querystring";
import { UserError } from "../../base/user-error.ts";
import type { Scope } from "../scope.ts";
import { divide, fillSlots, refusal, SLOT, type Slotted, slotted } from "../slots.ts";
import { encodeFields, percentEncode } from "./percent.ts";

/** Scheme with user information, host with port, path, and the rest. A URL parser reads `\` as `/`. */
const PARTS = /^(https?:\/\/(?:[^/\\?#]*@)?)([^/\\?#]+)([^?#]*)(.*)$/is;
const HOST_AND_PORT = /^(?:[\w.-]+|\[[\da-f:.]+\])(?::\d+)?$/i;
/** What must follow an outside part of a host's name for the domain to be the author's. */
const UNDER_A_DOMAIN = /\.[\w-]+\.[a-z][\w-]*\.?$/i;

/** An absolute address in which outside values are data, with `query` added. The fragment is left out. */
export function expandUrl(
  written: string,
  query: readonly (readonly [string, string])[],
  scope: Scope,
  field: string,
): string {
  const { outline, values } = withBase(slotted(written.trim(), scope, field, true));
  // A URL parser drops these characters, so they must not count as a host here.
  const parts = PARTS.exec(outline.replace(/[\t\r\n]/g, "").trim());
  if (!parts) throw notAnAddress(field);
  const [start, host, path, rest] = divide(values, parts.slice(1)) as [Slotted, Slotted, Slotted, Slotted];
  const [address = ""] = (encoded(start) + fillHost(host) + fillPath(path) + encoded(rest)).split("#");
  if (!URL.canParse(address) || host.outline.includes("$")) throw notAnAddress(field);
  if (query.length === 0) return address;
  return address + (address.includes("?") ? "&" : "?") + encodeFields(query);
}

/** A value that stands for the whole address, or for all before its path, is one that the author asked to have read. */
function withBase(field: Slotted): Slotted {
  const [base, ...values] = field.values;
  if (!base || !field.outline.startsWith(SLOT)) return field;
  const rest = field.outline.slice(1);
  if (rest !== "" && (!["/", "?", "#", SLOT].includes(rest.charAt(0)) || /[?#]/.test(base.text))) {
    throw refusal(
      base,
      "would change the meaning of the address after it. Write the scheme and the host in the workflow.",
    );
  }
  return { outline: base.text + rest, values };
}

function encoded(part: Slotted): string {
  return fillSlots(part, ({ text }) => percentEncode(text));
}

function fillHost({ outline, values }: Slotted): string {
  const last = values.at(-1);
  if (!last) return outline;
  const head = { outline: outline.slice(0, -1), values: values.slice(0, -1) };
  // In `https://host${PATH}` the value may begin the path, but not lengthen the host or the port.
  if (outline.endsWith(SLOT) && /[^:.]$/.test(head.outline) && /^(\/|$)/.test(last.text)) {
    refuseClimbing(last.text, last);
    return fillHost(head) + last.text.split("/").map(percentEncode).join("/");
  }
  const colon = outline.lastIndexOf(":");
  const cut = colon > outline.lastIndexOf("]") ? colon : outline.length;
  const [name, port] = divide(values, [outline.slice(0, cut), outline.slice(cut)]) as [Slotted, Slotted];
  const isUnderDomain = UNDER_A_DOMAIN.test(name.outline);
  const stray =
    name.values.find(({ text }) =>
      name.outline === SLOT ? !HOST_AND_PORT.test(text) : !(isUnderDomain && /^[\w-]+$/.test(text)),
    ) ?? port.values.find(({ text }) => port.outline !== `:${SLOT}` || !/^\d+$/.test(text));
  if (!stray) return fillSlots({ outline, values });
  throw refusal(
    stray,
    'would change the host or the port of the address. There it can be a whole host, a whole port or a subdomain; for a path, write "/" before it.',
  );
}

function fillPath({ outline, values }: Slotted): string {
  const segments = divide(values, outline.split(/[/\\]/)).map((segment) => {
    const text = encoded(segment);
    if (segment.values.length > 0) refuseClimbing(percentDecode(text), segment.values[0]);
    return text;
  });
  return segments.join("/");
}

/** Encoding does not help: clients resolve `%2E%2E`, and some servers decode `%2F` before they resolve the path. */
function refuseClimbing(decoded: string, value: Slotted["values"][number] | undefined): void {
  if (decoded !== "." && !decoded.split(/[/\\]/).includes("..")) return;
  throw refusal(value, 'would lead out of the path written before it. Give a name other than "." and "..".');
}

/** The address is left out, since it may hold a password. */
function notAnAddress(field: string): UserError {
  return new UserError(
    `${field} is not an HTTP address. Begin it with http:// or https:// and a host, and check that what it refers to is defined.`,
  );
}
