/**
 * Keys that an app gives to its own customers. They open functions only, and
 * act as their owner under the project's Row Level Security policies.
 *
 * @module
 */
export {
  type AdminClient,
  AppKeyError,
  type AppKeyListing,
  type AppKeyOfOwner,
  createAppKey,
  listAppKeys,
  type NewAppKey,
  type NewAppKeyOptions,
  revokeAppKey,
  rotateAppKey,
} from "./app_keys/management.ts";
export { appKey, type AppKeyCaller } from "./app_keys/rule.ts";
