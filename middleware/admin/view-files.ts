// The templates and the stylesheet, by their paths below `views`. The build replaces this module by one that holds
// their text, so that the package reads no file of its own and can be bundled.

import { readdirSync, readFileSync } from 'node:fs';
import { join, sep } from 'node:path';

const FOLDER = join(__dirname, 'views');

export const VIEW_FILES: Record<string, string> = Object.fromEntries(
  readdirSync(FOLDER, { recursive: true, encoding: 'utf8' })
    .filter((path) => /\.(eta|css)$/.test(path))
    .map((path) => [path.replaceAll(sep, '/'), readFileSync(join(FOLDER, path), 'utf8')]),
);
