/** The most digits that `toFixed` and `toExponential` give. */
const MOST_DIGITS = 100;
const DEFAULT_PRECISION = 6;

/** Go's `%e`, `%f` and `%g` for a number that is not negative. */
export function formatFloat(number: number, verb: string, precision: number | undefined): string {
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
