import { unescape } from 'node:querystring';

/** Where a connection string has a password, however badly it is formed. */
const PASSWORDS = [
  // Before the host, with or without a scheme.
  /^(?:.*?:\/\/|(?!.*:\/\/))[^:]*:(.+)@/gs,
  // Where a port would be, if the host was left out.
  /:\/\/[^:/[]*:(?!\d+(?:[/,?]|$))([^@]+)$/g,
  // Among the options.
  /(?:password=|_TOKEN:)([^&]+)/gi,
];

/**
 * The forms in which a password may be quoted. If it is not escaped, the driver may quote only the part that it took
 * for a host or an option.
 */
function formsOf(password: string): string[] {
  const parts = password.split(/[@/:?#&=,[\]\s]/).filter((part) => part.length > 2);
  return [password, ...parts].flatMap((form) => [form, unescape(form)]);
}

/**
 * Gives a function that replaces the passwords of some connection strings in a text. A password inside a longer word is
 * left, since "***istrator" would reveal it.
 */
export function passwordHider(inputs: readonly (string | undefined)[]): (text: string) => string {
  const found = inputs.flatMap((input = '') => PASSWORDS.flatMap((pattern) => [...input.matchAll(pattern)]));
  const forms = found.flatMap(([, password = '']) => formsOf(password)).sort((one, other) => other.length - one.length);
  if (forms.length === 0) return (text) => text;
  const any = forms.map((form) => form.replace(/\W/g, '\\$&')).join('|');
  const pattern = new RegExp(`(?<![a-z\\d])(?:${any})(?![a-z\\d])`, 'gi');
  return (text) => text.replace(pattern, '***');
}
