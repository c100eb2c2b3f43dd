import { inspect } from 'node:util';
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
  for (const [status, codes] of Object.entries(STATUSES)) {
    it(`gives ${codes.join(', ')} the status ${status}`, () => {
      for (const code of codes) {
        expect(new TiesError(code, 'No.')).to.include({ code, status: Number(status) });
      }
    });
  }

  it('has the status and the mark that other frameworks read', () => {
    expect(new TiesError('FORBIDDEN', 'No.')).to.include({ statusCode: 403, expose: true });
    expect(new TiesError('INVALID_SETUP', 'No.')).to.include({ statusCode: 500, expose: false });
  });

  it('shows its hint in a log, and not in its message or its JSON', () => {
    const error = new TiesError('INVALID_INPUT', 'No $& way.', { hint: 'Try $1.' });
    expect(error).to.include({ message: 'No $& way.', hint: 'Try $1.' });
    expect(inspect(error)).to.include('No $& way.\nHint: Try $1.');
    expect(JSON.stringify(error)).not.to.include('Try');
  });

  it('is not an instance of its subclass', () => {
    class Own extends TiesError {}
    const [plain, own] = [new TiesError('NOT_FOUND', 'No.'), new Own('NOT_FOUND', 'No.')];
    expect([plain instanceof Own, own instanceof Own, own instanceof TiesError]).to.eql([false, true, true]);
  });

  it('is an Error with a name, and a cause when it has one', () => {
    const cause = new Error('Why.');
    const error = new TiesError('INVALID_INPUT', 'No.', { cause });
    expect(error).to.be.instanceOf(Error).and.include({ name: 'TiesError', message: 'No.', cause });
    expect(error.stack).to.match(/^TiesError: No\./);
    expect(JSON.parse(JSON.stringify(error))).to.eql({ code: 'INVALID_INPUT', status: 422 });
  });
});
