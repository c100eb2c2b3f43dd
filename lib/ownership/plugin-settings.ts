import { SchemaSetting } from '../core/mongoose/schema-settings';

export const OWNABLE = new SchemaSetting<true>('ownable');

export const MIRRORED = new SchemaSetting<true>('mirrored');

export const OWNER = new SchemaSetting<{ onDelete: 'release' | 'restrict' }>('owner');
