interface Cost {
  readonly costUsd?: number;
  readonly unpriced?: true;
}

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
