export interface Usage {
  /** The whole prompt, cached tokens included. */
  readonly inputTokens: number;
  /** The whole reply, thinking included. */
  readonly outputTokens: number;
  readonly cacheReadTokens: number;
  readonly cacheWriteTokens: number;
  /** The sum of what is priced. Absent when nothing is. */
  readonly costUsd?: number;
  /** Some tokens had no known price, so `costUsd` is less than the whole cost. */
  readonly unpriced?: true;
  /** The server did not count some tokens, so they were estimated from the length of the text. */
  readonly estimated?: true;
}

/** For estimates. On the low side, since JSON and code take more tokens than prose. */
export const CHARACTERS_PER_TOKEN = 3;

export const NO_USAGE: Usage = { inputTokens: 0, outputTokens: 0, cacheReadTokens: 0, cacheWriteTokens: 0 };

export function addUsage(a: Usage, b: Usage): Usage {
  const hasCost = a.costUsd !== undefined || b.costUsd !== undefined;
  return {
    inputTokens: a.inputTokens + b.inputTokens,
    outputTokens: a.outputTokens + b.outputTokens,
    cacheReadTokens: a.cacheReadTokens + b.cacheReadTokens,
    cacheWriteTokens: a.cacheWriteTokens + b.cacheWriteTokens,
    ...(hasCost && { costUsd: roundCost((a.costUsd ?? 0) + (b.costUsd ?? 0)) }),
    ...((a.unpriced || b.unpriced) && { unpriced: true }),
    ...((a.estimated || b.estimated) && { estimated: true }),
  };
}

/** What `whole` has used beyond its `part`. */
export function subtractUsage(whole: Usage, part: Usage): Usage {
  return addUsage(whole, {
    inputTokens: -part.inputTokens,
    outputTokens: -part.outputTokens,
    cacheReadTokens: -part.cacheReadTokens,
    cacheWriteTokens: -part.cacheWriteTokens,
    costUsd: part.costUsd && -part.costUsd,
  });
}

/** Far finer than any price, and coarse enough that 0.7 + 0.1 has spent a budget of 0.8. */
export function roundCost(usd: number): number {
  return Number(usd.toFixed(12));
}
