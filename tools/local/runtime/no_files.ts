/** For a function that may read only its own code: it finds no other file, and can store none. */
export function hideFiles(): void {
  // Deno lets these store files with no permission, and the Edge Runtime has none of them.
  for (const name of ["localStorage", "caches", "Worker"]) {
    Reflect.deleteProperty(globalThis, name);
  }

  // A file that the function may not read, such as .env, should look absent. Loaders expect that.
  Object.assign(Deno, {
    readTextFile: new Proxy(Deno.readTextFile, {
      apply: (read, self, args) =>
        Reflect.apply(read, self, args).catch(absent),
    }),
    readTextFileSync: new Proxy(Deno.readTextFileSync, {
      apply(read, self, args): unknown {
        try {
          return Reflect.apply(read, self, args);
        } catch (error) {
          return absent(error);
        }
      },
    }),
  });
}

function absent(error: unknown): never {
  throw error instanceof Deno.errors.NotCapable
    ? new Deno.errors.NotFound("No such file or directory")
    : error;
}
