import { type ExactJson, Numeral } from "../base/exact-json.ts";
import { UserError } from "../base/user-error.ts";
import { goQuote } from "./lexer.ts";
import { checkLength } from "./meter.ts";
import { formatValue, kindOf, quantityOf } from "./values.ts";

interface Directive {
  readonly flags: string;
  readonly width: number;
  readonly precision: number | undefined;
  readonly verb: string;
}

const DIRECTIVE = /%([-+# 0]*)(\*|\d*)(?:\.(\*|\d*))?(?:\[(\d+)\])?(.?)/gsu;
const BASES = new Map(Object.entries({ d: 10, b: 2, o: 8, x: 16, X: 16 }));
const PREFIXES = new Map(Object.entries({ b: "0b", o: "0", x: "0x", X: "0X" }));
/** The most digits that `toFixed` and `toExponential` give. */
const MOST_DIGITS = 100;
const DEFAULT_PRECISION = 6;

/** Go's `Sprintf`. Where that would print a complaint such as `%!d(MISSING)`, this throws. */
export function printf(format: string, args: readonly ExactJson[]): string {
  let next = 0;
  let isIndexed = false;
  let length = 0;
  const take = (): ExactJson => {
    const value = args[next++];
    if (value === undefined)
      throw new UserError("the format has more verbs than values. Write %% for a percent sign.");
    return value;
  };
  const size = (written: string): number => Number(written === "*" ? (quantityOf(take()) ?? 0) : written);
  const text = format.replace(
    DIRECTIVE,
    (
      _,
      flags: string,
      width: string,
      precision: string | undefined,
      index: string | undefined,
      verb: string,
    ) => {
      if (verb === "%") return "%";
      const signedWidth = size(width);
      const directive = {
        flags: [..."-+# 0"]
          .filter((flag) => flags.includes(flag) || (flag === "-" && signedWidth < 0))
          .join(""),
        width: checkLength(Math.abs(signedWidth)),
        precision: precision === undefined ? undefined : checkLength(Math.max(0, size(precision))),
        verb,
      };
      if (index !== undefined) [next, isIndexed] = [Number(index) - 1, true];
      return formatValue(take(), (scalar) => {
        const formatted = formatScalar(scalar, directive);
        length = checkLength(length + formatted.length);
        return formatted;
      });
    },
  );
  if (next < args.length && !isIndexed)
    throw new UserError("there are more values than verbs. Add a %v for each.");
  return text;
}

function formatScalar(value: ExactJson, directive: Directive): string {
  const { verb, precision } = directive;
  const quantity = quantityOf(value);
  const isText = typeof value === "string";
  if (isText && (verb === "x" || verb === "X"))
    return pad("", inCase(Buffer.from(value).toString("hex"), verb), directive);
  if (verb === "v" && value instanceof Numeral) {
    if (precision !== undefined)
      return formatScalar(value, { ...directive, verb: typeof quantity === "bigint" ? "d" : "g" });
    return signed(value.text.startsWith("-"), value.text.replace("-", ""), {
      ...directive,
      flags: directive.flags.replace("+", ""),
    });
  }
  if (/^[vsq]$/.test(verb) || (verb === "t" && /^(?:true|false)$/.test(formatValue(value)))) {
    const text =
      precision === undefined ? formatValue(value) : [...formatValue(value)].slice(0, precision).join("");
    return pad("", verb === "q" ? goQuote(text) : text, directive);
  }
  if (quantity !== undefined && /^[efg]$/i.test(verb)) {
    const digits = formatFloat(Math.abs(Number(quantity)), verb.toLowerCase(), precision);
    return signed(quantity < 0, inCase(digits, verb), directive);
  }
  const whole = typeof quantity === "number" && Number.isInteger(quantity) ? BigInt(quantity) : quantity;
  const formatted = typeof whole === "bigint" ? formatWhole(whole, directive) : undefined;
  if (formatted !== undefined) return formatted;
  throw new UserError(
    `%${verb} cannot print ${kindOf(value)}. Use %v for any value, %d for a whole number or %f.`,
  );
}

function formatWhole(whole: bigint, directive: Directive): string | undefined {
  const { verb, flags, precision } = directive;
  const isCharacter = whole >= 0n && whole <= 0x10ffffn;
  if (verb === "c" && isCharacter) return pad("", String.fromCodePoint(Number(whole)), directive);
  if (verb === "U" && isCharacter)
    return pad("U+", whole.toString(16).toUpperCase().padStart(4, "0"), directive);
  if (!BASES.has(verb)) return undefined;
  const digits = inCase((whole < 0n ? -whole : whole).toString(BASES.get(verb)), verb).padStart(
    precision ?? 0,
    "0",
  );
  const prefix = (flags.includes("#") && PREFIXES.get(verb)) || "";
  const isZeroPadded = precision === undefined && flags.includes("0") && !flags.includes("-");
  const signWidth = Number(whole < 0n || /[+ ]/.test(flags));
  const padded = isZeroPadded ? digits.padStart(directive.width - signWidth, "0") : digits;
  return signed(whole < 0n, prefix + padded, { ...directive, flags: flags.replace("0", "") });
}

function inCase(text: string, verb: string): string {
  return verb === verb.toUpperCase() ? text.toUpperCase() : text;
}

function signed(isNegative: boolean, digits: string, directive: Directive): string {
  return pad(isNegative ? "-" : (/[+ ]/.exec(directive.flags)?.[0] ?? ""), digits, directive);
}

function pad(sign: string, text: string, { flags, width }: Directive): string {
  const missing = width === 0 ? 0 : Math.max(0, width - sign.length - [...text].length);
  if (flags.includes("-")) return sign + text + " ".repeat(missing);
  return flags.includes("0") ? sign + "0".repeat(missing) + text : " ".repeat(missing) + sign + text;
}

/** Go's `%e`, `%f` and `%g` for a number that is not negative. */
function formatFloat(number: number, verb: string, precision: number | undefined): string {
  const wanted = Math.min(precision ?? DEFAULT_PRECISION, MOST_DIGITS - 1);
  if (verb === "f") return fixed(number, wanted);
  if (verb === "e") return exponential(number, wanted);
  const rounded = precision === undefined ? number : Number(exponential(number, Math.max(wanted - 1, 0)));
  const shortest = rounded.toExponential();
  const exponent = Number(shortest.split("e")[1]);
  const isPlain = exponent >= -4 && exponent < Math.min(21, Math.max(wanted, 1));
  return isPlain ? String(rounded) : withTwoDigitExponent(shortest);
}

function fixed(number: number, precision: number): string {
  if (number >= 1e21) return `${BigInt(number)}${precision > 0 ? "." : ""}${"0".repeat(precision)}`;
  return evenTie(number.toFixed(MOST_DIGITS), precision) ?? number.toFixed(precision);
}

function exponential(number: number, precision: number): string {
  const [digits = "", exponent] = number.toExponential(MOST_DIGITS).split("e");
  const tie = evenTie(digits, precision);
  return withTwoDigitExponent(tie === undefined ? number.toExponential(precision) : `${tie}e${exponent}`);
}

/** Go rounds an exact half to the even digit, where JavaScript rounds it up. */
function evenTie(exact: string, precision: number): string | undefined {
  const cut = exact.indexOf(".") + 1 + precision;
  const kept = exact.slice(0, cut).replace(/\.$/, "");
  return /^50*$/.test(exact.slice(cut)) && /[02468]$/.test(kept) ? kept : undefined;
}

function withTwoDigitExponent(text: string): string {
  return text.replace(/e([-+])(\d)$/, "e$10$2");
}
