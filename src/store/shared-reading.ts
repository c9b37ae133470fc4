/** Has one reading serve all who ask while it is under way, or within `ms` after it. */
export function sharedReading<Result>(ms: number, read: () => Promise<Result>): () => Promise<Result> {
  let latest: Promise<Result> | undefined;
  const expire = (): void => {
    latest = undefined;
  };
  return () => {
    latest ??= read().finally(() => setTimeout(expire, ms).unref());
    return latest;
  };
}
