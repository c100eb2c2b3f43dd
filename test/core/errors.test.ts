import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import { type ErrorCode, TiesError } from 'mongoose-ties';

const STATUSES: Record<number, ErrorCode[]> = {
  400: ['INVALID_JSON'],
  401: ['UNAUTHENTICATED'],
  403: ['FORBIDDEN'],
  404: ['NOT_FOUND'],
  409: ['NOT_OWNER', 'ALREADY_OWNED', 'STILL_OWNS', 'IN_USE'],
  413: ['BODY_TOO_LARGE'],
  415: ['UNSUPPORTED_MEDIA_TYPE'],
  422: [
    'INVALID_ID',
    'INVALID_INPUT',
    'UNKNOWN_FLAG_TYPE',
    'FLAG_NOT_ALLOWED',
    'UNKNOWN_ROLE',
    'UNKNOWN_PERMISSION',
    'LIMIT_EXCEEDED',
  ],
  500: ['INVALID_SUBJECT', 'INVALID_SETUP'],
  503: ['NOT_CONNECTED'],
};

describe('TiesError', () => {
  const manual = (): string => readFileSync(require.resolve('../../docs/errors.md'), 'utf8');

  for (const [status, codes] of Object.entries(STATUSES)) {
    it(`gives ${codes.join(', ')} the status ${status}, as the manual says`, () => {
      for (const code of codes) {
        expect(new TiesError(code, 'No.')).to.include({ code, status: Number(status) });
        expect(manual()).to.match(new RegExp(`\\| \`${code}\` +\\| ${status} `));
      }
    });
  }

  it('is an Error with a name, and a cause when it has one', () => {
    const cause = new Error('Why.');
    const error = new TiesError('INVALID_INPUT', 'No.', { cause });
    expect(error).to.be.instanceOf(Error).and.include({ name: 'TiesError', message: 'No.', cause });
    expect(error.stack).to.match(/^TiesError: No\./);
    expect(JSON.parse(JSON.stringify(error))).to.eql({ code: 'INVALID_INPUT', status: 422 });
  });
});
