/** Values that outlive the runs which wrote them. Each method is atomic across processes. */
export interface StateStore {
  readState(key: StateKey): Promise<StateEntry | undefined>;
  /** In the order of the keys' code points. */
  listState(filter: StateFilter): Promise<StateSummary[]>;
  /**
   * Writes only if the entry's version is still `replaces`, where 0 stands for no entry, and gives the new
   * version. A key never has one version twice, even after it was deleted.
   */
  writeState(key: StateKey, write: StateWrite, replaces: number): Promise<number | undefined>;
  /** Says whether there was an entry. */
  deleteState(key: StateKey): Promise<boolean>;
}

export interface StateSpace {
  readonly scope: string;
  readonly namespace: string;
}

export interface StateKey extends StateSpace {
  readonly key: string;
}

/** What must be true of an entry for something else to be written. */
export interface StateCondition {
  readonly key: StateKey;
  holds(entry: StateEntry | undefined): boolean;
}

export interface StateFilter extends StateSpace {
  readonly prefix: string;
  readonly limit?: number;
}

export interface StateWrite {
  /** Opaque to the store, and free of secrets. */
  readonly value: string;
  readonly hash: string;
  /** The key or the value holds outside text. */
  readonly outside: boolean;
}

export interface StateEntry extends StateWrite {
  readonly key: string;
  readonly version: number;
  /** In milliseconds since 1970. */
  readonly createdAt: number;
  readonly updatedAt: number;
}

export type StateSummary = Omit<StateEntry, "value">;
