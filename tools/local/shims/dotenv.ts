// Stands in for std/dotenv and x/dotenv. A deployed function has no .env file,
// so they find nothing.
export const loadSync = (): Record<string, string> => ({});
export const load = (): Promise<Record<string, string>> => Promise.resolve({});
export { load as configAsync, loadSync as config, loadSync as configSync };
