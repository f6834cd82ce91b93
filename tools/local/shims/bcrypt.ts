// Stands in for x/bcrypt, on bcryptjs, which has no default cost.
import * as bcrypt from "npm:bcryptjs@3.0.3";

export { compare, compareSync, genSalt, genSaltSync } from "npm:bcryptjs@3.0.3";

export const hash = (
  text: string,
  salt: string | number = 10,
): Promise<string> => bcrypt.hash(text, salt);
export const hashSync = (text: string, salt: string | number = 10): string =>
  bcrypt.hashSync(text, salt);
