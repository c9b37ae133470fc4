// Numbers, costs and durations as text, for the terminal and the pages alike. It must not use Node.

interface Cost {
  readonly costUsd?: number;
  readonly unpriced?: true;
}

interface Tokens {
  readonly inputTokens: number;
  readonly outputTokens: number;
  readonly cacheReadTokens: number;
  readonly estimated?: boolean;
}

/** How a front end writes a count, such as 12345, 12,345 or 12.3k. */
type NumberStyle = (count: number) => string;

/** An amount that is not zero never shows as zero. */
export function dollars(amount: number, decimals = 4): string {
  const smallest = 1 / 10 ** decimals;
  return amount > 0 && amount < smallest ? `<$${smallest.toFixed(decimals)}` : `$${amount.toFixed(decimals)}`;
}

/** Undefined when too little is priced to tell anything. `atLeast` marks a cost of which only a part is known. */
export function costText(
  { costUsd, unpriced }: Cost,
  { atLeast = "≥", decimals = 4 } = {},
): string | undefined {
  if (costUsd === undefined || (unpriced && costUsd < 1 / 10 ** decimals)) return undefined;
  return `${unpriced ? atLeast : ""}${dollars(costUsd, decimals)}`;
}

/** Rounding never turns some into none, or most into all. */
export function percent(share: number): string {
  if (share > 0.99 && share < 1) return ">99%";
  return share > 0 && share < 0.01 ? "<1%" : `${Math.round(share * 100)}%`;
}

export function plural(count: number, noun: string, style: NumberStyle = String): string {
  return `${style(count)} ${noun}${count === 1 ? "" : "s"}`;
}

export function statusText(status: string): string {
  return status.replaceAll("_", " ");
}

export function tokensOf({ inputTokens, outputTokens }: Tokens): number {
  return inputTokens + outputTokens;
}

/** In and out together, with "~" before an estimate. Undefined for none. */
export function tokenTotalText(usage: Tokens, style: NumberStyle): string | undefined {
  return tokensOf(usage) === 0 ? undefined : `${usage.estimated ? "~" : ""}${style(tokensOf(usage))}`;
}

/** Such as "900 tokens in (600 cached), 40 out, $0.0012 (estimated)". */
export function usageText(usage: Tokens, style: NumberStyle, { unit = "tokens in", cost = "" } = {}): string {
  const { inputTokens, outputTokens, cacheReadTokens, estimated } = usage;
  const cached = cacheReadTokens > 0 ? ` (${style(cacheReadTokens)} cached)` : "";
  const tokens = `${style(inputTokens)} ${unit}${cached}, ${style(outputTokens)} out`;
  return `${tokens}${cost && `, ${cost}`}${estimated ? " (estimated)" : ""}`;
}

/** A character that would not show, written so that it does. */
export function codePointEscape(character: string): string {
  return `\\u{${character.codePointAt(0)?.toString(16)}}`;
}

export function formatDuration(milliseconds: number): string {
  if (milliseconds < 1000) return `${Math.round(milliseconds)}ms`;
  if (milliseconds < 60_000) return `${(milliseconds / 1000).toFixed(1)}s`;
  const minutes = Math.floor(milliseconds / 60_000);
  if (minutes < 60) return `${minutes}m${Math.floor(milliseconds / 1000) % 60}s`;
  return `${Math.floor(minutes / 60)}h${minutes % 60}m`;
}
