import { interruption } from "../base/async.ts";

const followers = new WeakMap<AbortSignal, AbortSignal>();

/** Listen to this in place of a caller's signal. Node prints a warning at the eleventh listener of one that runs share. */
export function followerOf(signal: AbortSignal): AbortSignal {
  const follower = followers.get(signal) ?? interruption([signal]).signal;
  followers.set(signal, follower);
  return follower;
}
