import { writeFile } from 'node:fs/promises';
import { API_PAGE, apiReference } from './api-reference';

void apiReference().then((page) => writeFile(API_PAGE, page));
