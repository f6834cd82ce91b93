import { statSync } from "node:fs";

/**
 * Tells whether any of some files was changed, made or removed since this was
 * made. It looks when it is asked, since the system's notice of an edit can
 * come after the call that follows the edit.
 */
export class Watch {
  #since = Date.now();
  #stamps = new Map<string, string>();
  #missed = false;

  add(paths: readonly string[]): void {
    for (const path of paths.filter((one) => !this.#stamps.has(one))) {
      const { stamp, changedAt } = look(path);
      this.#stamps.set(path, stamp);
      // It was edited after it may have been read, and before it was known here.
      this.#missed ||= changedAt > this.#since + 1 && changedAt <= Date.now();
    }
  }

  changed(): boolean {
    return this.#missed ||
      [...this.#stamps].some(([path, stamp]) => look(path).stamp !== stamp);
  }
}

function look(path: string): { stamp: string; changedAt: number } {
  try {
    const { mtimeMs, ctimeMs, size, ino } = statSync(path);
    return {
      stamp: `${mtimeMs} ${ctimeMs} ${size} ${ino}`,
      changedAt: ctimeMs,
    };
  } catch {
    return { stamp: "", changedAt: 0 };
  }
}
