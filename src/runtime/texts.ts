import type { Store } from "../store/store.ts";

const MOST_CHARACTERS = 16 * 1024 * 1024;

/** Spares the store the same texts for every run. It never deletes one, so what is remembered stays true. */
export class Texts {
  static readonly #ofDatabase = new WeakMap<object, Texts>();
  readonly #store: Store;
  readonly #keys = new Map<string, string>();
  readonly #texts = new Map<string, string>();
  #characters = 0;

  private constructor(store: Store) {
    this.#store = store;
  }

  static of(store: Store): Texts {
    // A worker has a store for each run, and they share their `files`.
    const database = store.files ?? store;
    const texts = Texts.#ofDatabase.get(database) ?? new Texts(store);
    Texts.#ofDatabase.set(database, texts);
    return texts;
  }

  async save(text: string): Promise<string> {
    const key = this.#keys.get(text) ?? (await this.#store.saveText(text));
    this.#remember(key, text);
    return key;
  }

  async read(key: string): Promise<string> {
    const text = this.#texts.get(key) ?? (await this.#store.readText(key));
    this.#remember(key, text);
    return text;
  }

  #remember(key: string, text: string): void {
    if (this.#texts.has(key)) return;
    this.#characters += text.length;
    if (this.#characters > MOST_CHARACTERS) {
      this.#keys.clear();
      this.#texts.clear();
      this.#characters = text.length;
    }
    this.#keys.set(text, key);
    this.#texts.set(key, text);
  }
}
