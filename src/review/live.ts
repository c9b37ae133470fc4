/** How often a live view looks at the store. */
export const POLL_MS = 250;

/** Named events. `undefined` says that it has looked and found nothing new. */
export type Live<Events> = AsyncGenerator<
  { [Name in keyof Events]: [Name, Events[Name]] }[keyof Events] | undefined
>;
