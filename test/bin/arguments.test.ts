import { expect } from 'chai';
import { readArguments } from '../../bin/arguments';
import { passwordHider } from '../../bin/passwords';
import { setEnvironment } from '../tooling/environment';

describe("the command's arguments", () => {
  const URI = ['--uri', 'mongodb://127.0.0.1/app'];

  it('takes options before and after the operands', () => {
    expect(
      readArguments(['--require', 'a', 'grant', ...URI, 'editor', 'User', '--by=email', 'x', '--require', 'b']),
    ).to.deep.equal({
      command: 'grant',
      operands: ['editor', 'User', 'x'],
      uri: URI[1],
      modules: ['a', 'b'],
      by: 'email',
    });
  });

  it('takes an id that begins with a dash after "--"', () => {
    expect(readArguments([...URI, 'grant', 'editor', 'User', '--', '-5'])?.operands[2]).to.equal('-5');
  });

  it('gives help and runs nothing when help is asked for beside a command', () => {
    expect(readArguments(['doctor', '--fix', '-h', ...URI])).to.equal('help');
  });

  const mistakes: [string, string[], RegExp][] = [
    ['no command', URI, /Name a command/],
    ['an unknown command', ['constructor', ...URI], /no command "constructor"/],
    ['an unknown option', ['doctor', '--fixx', ...URI], /--fixx/],
    ['an option of another command', ['migrate', '--fix', ...URI], /migrate does not take --fix/],
    ['a value for a switch', ['doctor', '--fix=false', ...URI], /--fix/],
    ['too few operands', ['grant', 'editor', ...URI], /grant <role> <Model> <id>/],
    ['too many operands', ['doctor', 'User', ...URI], /Expected: mongoose-ties doctor\n/],
    ['an empty operand', ['grant', 'administrator', 'User', '', '--by', 'number', ...URI], /<id> is empty/],
    ['no database', ['seed'], /--uri or MONGODB_URI/],
  ];
  for (const [mistake, args, message] of mistakes) {
    it(`refuses ${mistake}`, () => {
      setEnvironment({ MONGODB_URI: undefined });
      expect(() => readArguments(args))
        .to.throw(message)
        .with.property('exitCode', 2);
    });
  }

  it('does not fall back on MONGODB_URI when --uri is empty', () => {
    setEnvironment({ MONGODB_URI: URI[1] });
    expect(() => readArguments(['doctor', '--fix', '--uri', ''])).to.throw(/Name the database/);
  });
});

describe("hiding a URI's password", () => {
  const cases: [what: string, input: string, text: string, hidden: string][] = [
    [
      'the whole URI',
      'mongodb+srv://ada:S3cret@host/db',
      'at mongodb+srv://ada:S3cret@host/db',
      'at mongodb+srv://ada:***@host/db',
    ],
    ['an argument with its option', '--uri=mongodb://ada:S3cret@host', 'ada:S3cret', 'ada:***'],
    ['a password of symbols', 'mongodb://ada:$.*(+)@host', 'ada:$.*(+)@host', 'ada:***@host'],
    ['a decoded password', 'mongodb://ada:S3%40cret@host', 'bad S3@cret', 'bad ***'],
    ['a part taken for a host', 'mongodb://ada:S3@Cret@host', 'ENOTFOUND cret', 'ENOTFOUND ***'],
    ['a URI without a scheme', 'ada:S3cret@host/db', '"ada:S3cret@host/db"', '"ada:***@host/db"'],
    ['a URI without a host', 'mongodb://ada:S3cret/db', 'parse ada:S3cret with', 'parse ada:*** with'],
    ['an option', 'mongodb://host/?tlsCertificateKeyFilePassword=S3cret&tls=true', '=S3cret&tls=true', '=***&tls=true'],
    ['the password only as a whole word', 'mongodb://ada:admin@host', 'administrator', 'administrator'],
    [
      'nothing in a URI that has only ports',
      'mongodb://one:27017,[::1]:27018/db',
      'one:27017 ::1:27018',
      'one:27017 ::1:27018',
    ],
  ];
  for (const [what, input, text, hidden] of cases) {
    it(`covers ${what}`, () => {
      expect(passwordHider([undefined, 'doctor', input])(text)).to.equal(hidden);
    });
  }
});
