// Stands in for std/uuid, as far as version 4 goes.
export const NIL_UUID = "00000000-0000-0000-0000-000000000000";

export const generate = (): string => crypto.randomUUID();

export const validate = (id: string): boolean =>
  id === NIL_UUID ||
  /^[\da-f]{8}-[\da-f]{4}-[1-8][\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/i.test(
    id,
  );

export const v4 = {
  generate,
  validate: (id: string): boolean => validate(id) && id[14] === "4",
};
