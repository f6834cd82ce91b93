import type { Extensions } from "npm:@electric-sql/pglite@0.4.5";
import { vector } from "npm:@electric-sql/pglite@0.4.5/vector";

/**
 * Every extension that comes with PGlite. Their bundles lie side by side in its package, and
 * not all have a module of their own. PostGIS takes seconds to load, so it must be asked for.
 */
export async function extensions(withPostgis: boolean): Promise<Extensions> {
  const { bundlePath } = await vector.setup(undefined as never, {});
  const bundles = [...Deno.readDirSync(new URL(".", bundlePath))]
    .filter(({ name }) => name.endsWith(".tar.gz"))
    .map(({ name }) => [name, new URL(name, bundlePath)]);
  return {
    ...Object.fromEntries(bundles),
    ...withPostgis && {
      postgis: (await import("npm:@electric-sql/pglite-postgis@0.0.7")).postgis,
    },
  };
}
