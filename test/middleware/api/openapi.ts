import { readFileSync } from 'node:fs';
import { Ajv2020 } from 'ajv/dist/2020';
import addFormats from 'ajv-formats';
import { expect } from 'chai';
import type { Answer } from '../responses/http';

export const document = JSON.parse(readFileSync(require.resolve('../../../openapi.json'), 'utf8'));

const ajv = new Ajv2020({ allowUnionTypes: true, strictTypes: false, keywords: Object.keys(document) });
addFormats(ajv).addSchema(document, 'api');

export interface Operation {
  method: string;
  template: string;
  pointer: string;
  responses: Record<string, { $ref?: string }>;
  requestBody?: object;
}

export const operations: Operation[] = Object.entries<any>(document.paths).flatMap(([template, item]) =>
  Object.keys(item)
    .filter((key) => key !== 'parameters')
    .map((key) => {
      const pointer = `#/paths/${encodeURIComponent(template.replaceAll('/', '~1'))}/${key}`;
      return { ...item[key], method: key.toUpperCase(), template, pointer };
    }),
);

export function operationFor(method: string, path: string): Operation | undefined {
  const pattern = (template: string): RegExp => new RegExp(`^${template.replace(/{\w+}/g, '[^/?]+')}/?(\\?|$)`);
  return operations.find((each) => each.method === method && pattern(each.template).test(path));
}

/** What is wrong with a value as the JSON content of a request body or a response. */
export function faultsOf(pointer: string, value: unknown): unknown[] {
  const validate = ajv.getSchema(`api${pointer}/content/application~1json/schema`);
  if (!validate) throw new Error(`openapi.json has no schema at ${pointer}.`);
  return validate(value) ? [] : (validate.errors ?? []);
}

/** Checks an answer against openapi.json, and also the body that was sent if the router accepted it. */
export function expectDescribed(method: string, path: string, body: unknown, answer: Answer): void {
  const { status, text, json, headers } = answer;
  const what = `${method} ${path} answered ${status} ${text.slice(0, 400)}`;
  const operation = operationFor(method, path);
  const response = operation?.responses[status];
  if (!operation || !response) expect.fail(`${what}, which openapi.json does not describe`);
  expect(headers['content-type'], what).to.equal('application/json; charset=utf-8');
  expect(faultsOf(response.$ref ?? `${operation.pointer}/responses/${status}`, json), what).to.deep.equal([]);
  if (status < 300 && operation.requestBody && body !== undefined) {
    expect(faultsOf(`${operation.pointer}/requestBody`, body), what).to.deep.equal([]);
  }
}
