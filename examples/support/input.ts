/** The named fields of a request's body, and no others. Their values are for Mongoose or the library to validate. */
export function pick(body: unknown, ...names: string[]): Record<string, unknown> {
  return Object.fromEntries(Object.entries(body ?? {}).filter(([name]) => names.includes(name)));
}
