const CONTEXT_SIZE_KEPT_MS = 60_000;

/** What has been learnt of one model on one server. */
export class ServerFacts {
  /** The keys of the workarounds that it needs. */
  readonly refused = new Set<string>();
  #hasReplied = false;
  #contextSize: { readonly tokens: Promise<number | undefined>; readonly at: number } | undefined;

  /** Asked for again after a while, since a local server may have been restarted with another. */
  contextSize(ask: () => Promise<number | undefined>): Promise<number | undefined> {
    if (!this.#contextSize || Date.now() - this.#contextSize.at > CONTEXT_SIZE_KEPT_MS)
      this.#contextSize = { tokens: ask(), at: Date.now() };
    return this.#contextSize.tokens;
  }

  /** Ollama tells a model's context only once it has loaded the model, which the first request makes it do. */
  noteReply(): void {
    if (!this.#hasReplied) this.#contextSize = undefined;
    this.#hasReplied = true;
  }
}

/** Shared by conversations, so that each does not find out the same things by failing. */
export class ServerMemory {
  readonly #facts = new Map<string, ServerFacts>();

  of(baseUrl: string, api: string, model: string): ServerFacts {
    const key = JSON.stringify([baseUrl, api, model]);
    const facts = this.#facts.get(key) ?? new ServerFacts();
    this.#facts.set(key, facts);
    return facts;
  }
}
