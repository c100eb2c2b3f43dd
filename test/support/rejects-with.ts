import { inspect } from 'node:util';
import { expect } from 'chai';

type CodedError = Error & Record<string, unknown>;

/** Asserts that `promise` rejects with an error of this code, and returns the error for further checks. */
export async function rejectsWith(
  promise: PromiseLike<unknown>,
  code: string | number,
  messagePattern?: RegExp,
): Promise<CodedError> {
  const error = await promise.then(
    (value) => expect.fail(`Expected a rejection with code ${code}, but got the value ${inspect(value)}`),
    (reason: CodedError) => reason,
  );
  if (!(error instanceof Error) || error.code !== code) {
    expect.fail(`Expected a rejection with code ${code}, but got ${inspect(error)}`);
  }
  if (messagePattern) expect([error.message, error.hint ?? []].flat().join(' ')).to.match(messagePattern);
  return error;
}
