/**
 * Counts a worker's runs. One that waits for a child lends its slot, but only to child runs and takeovers: so
 * work that has begun never starves, and a backlog of parents is not all begun at once.
 */
export class Slots {
  readonly #size: number;
  readonly #freed: () => void;
  #taken = 0;
  #lent = 0;

  constructor(size: number, freed: () => void) {
    this.#size = size;
    this.#freed = freed;
  }

  get anyLent(): boolean {
    return this.#lent > 0;
  }

  hasRoom(mayBorrow: boolean): boolean {
    return this.#taken - (mayBorrow ? this.#lent : 0) < this.#size;
  }

  async occupy(work: (whileWaiting: WhileWaiting) => Promise<void>): Promise<void> {
    let waits = 0;
    this.#taken++;
    try {
      await work(async (waiting) => {
        if (waits++ === 0) this.#lent++;
        this.#freed();
        try {
          return await waiting();
        } finally {
          if (--waits === 0) this.#lent--;
        }
      });
    } finally {
      this.#taken--;
      this.#freed();
    }
  }
}

export type WhileWaiting = <Result>(work: () => Promise<Result>) => Promise<Result>;
