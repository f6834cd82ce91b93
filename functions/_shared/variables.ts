/** A variable without which a check would prove nothing. */
export function required(name: string): string {
  const value = Deno.env.get(name)?.trim();
  if (!value) throw new Error(`${name} is unset.`);
  return value;
}
