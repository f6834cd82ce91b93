/**
 * Whether this is the text of a pasted `shared/starter.ts`. People give that
 * file any name and restyle it, so it is known by the start of its errors.
 */
export function isStarter(text: string): boolean {
  return text.includes("`Keygate starter: ${") &&
    /\bexport function guard\b/.test(text);
}
