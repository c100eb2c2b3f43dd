// The last step of a build: writes the admin pages' templates into the compiled module that would otherwise read them.

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { VIEW_FILES } from '../middleware/admin/view-files';

const compiled = join(__dirname, '../dist/middleware/admin/view-files.js');
writeFileSync(compiled, `'use strict';\nexports.VIEW_FILES = ${JSON.stringify(VIEW_FILES, null, 2)};\n`);
