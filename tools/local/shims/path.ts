// Stands in for std/path, whose other names are those of the default export.
export { default } from "node:path";
export {
  fileURLToPath as fromFileUrl,
  pathToFileURL as toFileUrl,
} from "node:url";
