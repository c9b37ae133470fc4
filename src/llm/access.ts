import type { ModelSettings } from "./model.ts";
import type { Api, Provider } from "./providers.ts";

export interface Key {
  readonly variable: string;
  readonly value: string;
}

/** A request that lacks only the credentials of a sign-in. */
export interface OutgoingRequest {
  readonly url: URL;
  readonly method: string;
  readonly headers: Headers;
  readonly body: string | undefined;
}

/** Adds a cloud's credentials to a request, and fetches or renews them as needed. */
export type SignIn = (request: OutgoingRequest) => Promise<void>;

/** Where a provider serves a model, and how a request proves who sends it. */
export interface Access {
  readonly api: Api;
  /** What the API's paths are appended to: it has the version, and no query or final slash. */
  readonly baseUrl: string;
  /** Added to every request. It may hold a secret, so no message quotes it. */
  readonly query: string;
  readonly key?: Key;
  /** The header that holds the key as it is. Without one, the key is a bearer token. */
  readonly keyHeader?: string;
  /** For a cloud, when there is no key. */
  readonly signIn?: SignIn;
  /** What to do when access is denied, where the general remedy would not help. */
  readonly authRemedy?: string;
  /** The parts of a Vertex path that its SDKs write. A key may do without a project. */
  readonly vertex?: { readonly project: string | undefined; readonly location: string };
}

/** What an `Access` is worked out from. */
export interface AccessSource {
  readonly provider: Provider;
  readonly settings: ModelSettings;
  /** A variable's value, trimmed. Undefined when it is empty. */
  read(name: string): string | undefined;
  /** Has a value masked from now on. */
  keepSecret(value: string | undefined): void;
}
