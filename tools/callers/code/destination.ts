// What becomes of a function's address, by the code round it.
import { type CodeFile, languageOf } from "./definitions.ts";
import { around, type Binding, type CallSite, holds } from "./outline.ts";

/** It is requested, handed to somebody else, given a name, or only logged. */
export type Destination =
  | { readonly is: "requested"; readonly call: CallSite }
  | { readonly is: "named"; readonly binding: Binding }
  | { readonly is: "link" | "socket" | "logged" | "lost" };

const SENDS =
  /(^|\.)(\$?\w*fetch\w*|axios|ky|got|curl|wget|get|post|put|patch|delete|head|\w*request|send(Beacon)?|stream|useSWR|useChat|\w+Transport)$|\.url$/i;
/** Calls that give back the address which they are handed, or a client that holds it. */
const PASSES_ON =
  /^(UR[LI](Components)?|String|computed|ref|useMemo|BaseOptions|Dio|encodeURI\w*)$|(axios|ky|fetch)\.create$|(^|\.)(parse|format|join|freeze|getenv|fromEnvironment|(env|environ)\.get)$/;
const FOLLOWS =
  /(^|\.)(open\w*|assign|redirect|launch\w*|EventSource|writeText|copy\w*|\w*webhook\w*)$|location\.replace$/i;
const LOGS = /^(console|log\w*)\.|^(debug)?print\w*$|(Error|Exception)$/i;
/** Names under which an address is given to a browser or to another service. */
const HANDS_OUT =
  /^(href|src|action|html|twiml|body|text)$|redirect|callback|hook|ipn|postback|link|pixel|(notif\w*|return|success|cancel|failure)_?ur[li]/i;

/** Whether a call sends a request. */
export function sends({ callee }: CallSite): boolean {
  return SENDS.test(callee) && !PASSES_ON.test(callee);
}

/** Goes outward from a position. `inner` is a call there that has been dealt with. */
export function destinationOf(
  file: CodeFile,
  at: number,
  inner?: CallSite,
): Destination {
  const layers = around<CallSite | Binding>(
    [...file.calls, ...file.bindings],
    at,
  )
    .filter((layer) => layer !== inner);
  let property: Binding | undefined;
  for (const layer of layers) {
    if ("name" in layer) {
      if (layer.kind === "function" && !isResult(file, at)) break;
      if (layer.kind !== "property") {
        return {
          is: "named",
          binding: property && layer.kind === "value" && !layer.scope
            ? property
            : layer,
        };
      }
      if (HANDS_OUT.test(layer.name) && isInCode(layer, layers)) {
        return { is: "link" };
      }
      property ??= layer;
      continue;
    }
    const [first] = layer.args;
    // A client is used by its own name, and not by that of its `baseURL`.
    if (
      /\.create$|^(Dio|BaseOptions)$/.test(layer.callee) &&
      /^base/.test(property?.name ?? "")
    ) property = undefined;
    if (!first || at < first.start || PASSES_ON.test(layer.callee)) continue;
    const hasMethod = /^\s*["'](GET|POST|PUT|PATCH|DELETE)["']/.test(
      file.text.slice(first.start, first.end),
    );
    if (LOGS.test(layer.callee)) return { is: "logged" };
    if (/WebSocket/.test(layer.callee)) return { is: "socket" };
    if (
      hasMethod ||
      sends(layer) && (holds(first, at) || /^url$/i.test(property?.name ?? ""))
    ) {
      return { is: "requested", call: layer };
    }
    if (FOLLOWS.test(layer.callee) || sends(layer)) return { is: "link" };
    // The project's own wrapper of fetch takes the address first.
    if (
      holds(first, at) && !property &&
      /post|call|api|invoke|json|http/i.test(layer.callee)
    ) {
      return { is: "requested", call: layer };
    }
    // What any other call gives back is no longer the address.
    return { is: "lost" };
  }
  return property ? { is: "named", binding: property } : { is: "lost" };
}

/** Whether a position is in what its function gives back. Some languages need no word for that. */
function isResult({ path, text }: CodeFile, at: number): boolean {
  return languageOf(path) !== "script" ||
    /(\breturn\b|=>(?!\s*\{))[^;]*$/.test(
      text.slice(Math.max(0, at - 300), at),
    );
}

/** A table of addresses may have one named `sendLink`, which is no link. */
function isInCode(
  { name }: Binding,
  layers: readonly (CallSite | Binding)[],
): boolean {
  return /^(href|src|action)$/.test(name) ||
    layers.some((layer) =>
      "callee" in layer
        ? !PASSES_ON.test(layer.callee)
        : layer.kind === "function"
    );
}
