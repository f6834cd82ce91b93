// Prints the first of its arguments, `npm:` specifiers, that leads to a file.
// It imports none of them.
console.log(
  Deno.args.find((specifier) => {
    try {
      return Deno.statSync(new URL(import.meta.resolve(specifier))).isFile;
    } catch {
      return false;
    }
  }) ?? "",
);
