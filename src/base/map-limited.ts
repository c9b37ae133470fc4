/**
 * Runs at most `width` at a time, starting them in order, and gives results in order. After a failure no more
 * are started, and it is thrown only once the others have ended, so that no work outlives its caller.
 */
export async function mapLimited<Item, Result>(
  items: readonly Item[],
  width: number,
  work: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  const failures: unknown[] = [];
  const queue = items.entries();
  const worker = async (): Promise<void> => {
    for (const [index, item] of queue) {
      if (failures.length > 0) return;
      results[index] = await work(item);
    }
  };
  await Promise.all(
    Array.from({ length: Math.min(width, items.length) }, () =>
      worker().catch((error) => failures.push(error)),
    ),
  );
  if (failures.length > 0) throw failures[0];
  return results;
}
