// Stands in for x/hono/middleware.ts, which npm's edition has as separate files.
export { basicAuth } from "npm:hono@4.6.20/basic-auth";
export { bearerAuth } from "npm:hono@4.6.20/bearer-auth";
export { cors } from "npm:hono@4.6.20/cors";
export { etag } from "npm:hono@4.6.20/etag";
export { jwt } from "npm:hono@4.6.20/jwt";
export { logger } from "npm:hono@4.6.20/logger";
export { poweredBy } from "npm:hono@4.6.20/powered-by";
export { prettyJSON } from "npm:hono@4.6.20/pretty-json";
export { secureHeaders } from "npm:hono@4.6.20/secure-headers";
