// Reads the Markdown pages of the project.
import { readdirSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';

export const ROOT = resolve(__dirname, '../..');

/** The pages that are in the tarball. */
export const SHIPPED_PAGES = [
  'README.md',
  'CHANGELOG.md',
  ...readdirSync(join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

export const textOf = (page: string): string => readFileSync(join(ROOT, page), 'utf8');

export interface Block {
  language: string;
  code: string;
  /** A block whose first line is a comment such as `// server.ts` is that file. */
  file?: string;
}

export function blocksIn(markdown: string): Block[] {
  return Array.from(markdown.matchAll(/^```(\w*)\n(.*?)^```$/gms), ([, language, code]) => ({
    language,
    code,
    file: /^\/\/ (\S+\.\w+)\n/.exec(code)?.[1],
  }));
}

export const blocksOf = (page: string): Block[] => blocksIn(textOf(page));
