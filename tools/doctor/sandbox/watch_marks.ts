import { HOOK } from "./protocol.ts";
import { type Current, watchedRest } from "./watch_request.ts";

/** Notes the marked places that each call passes, and turns those that it is told to. */
export function watchMarks(current: Current): void {
  const hook = (mark: number, value: unknown): unknown => {
    const { call, answer } = current() ?? {};
    const given = call?.forced?.find(([at]) => at === mark)?.[1] ?? value;
    const isKnown = answer?.turns.some(([at, outcome]) =>
      at === mark && outcome === Boolean(given)
    );
    if (!isKnown) answer?.turns.push([mark, Boolean(given)]);
    return given;
  };
  Reflect.set(globalThis, HOOK, Object.assign(hook, { rest: watchedRest }));
}
