// Prints the names for which `import` and `require` give the very same value.
import { createRequire } from 'node:module';
import * as imported from 'mongoose-ties';

const required = createRequire(import.meta.url)('mongoose-ties');
console.log(JSON.stringify(Object.keys(required).filter((name) => imported[name] === required[name])));
