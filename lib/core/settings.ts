import { config, type Config, setConfig } from './config';
import type { TiesOptions } from './config-types';
import { TiesError } from './errors';
import type { AnyModel } from './mongoose/any-types';
import { isModel } from './mongoose/models';
import { checkOptions, withoutUndefined } from './validation/check-options';
import {
  aBoolean,
  aConnection,
  aCount,
  aFunction,
  aListOf,
  aName,
  anObject,
  aPath,
  eitherOf,
  type Expectation,
  type Expectations,
  expecting,
} from './validation/expectations';
import { type Filter, isObject, isPlainObject } from './values';

const aModel = eitherOf(aName, expecting('a model', isModel));

const aFieldList = aListOf('field names', aPath);

const aCollectionName = expecting(
  'a collection name',
  (value) => typeof value === 'string' && /^(?!system\.)[^$\0]+$/.test(value),
);

export const someOwnerFields = eitherOf(
  aFieldList,
  expecting(
    'such lists by model name',
    (value) => isPlainObject(value) && Object.values(value).every((fields) => aFieldList.test(fields)),
  ),
);

const OPTIONS: Expectations<TiesOptions> = {
  collections: anObject,
  strict: aBoolean,
  requireActor: aBoolean,
  connection: aConnection,
  ownerModel: aModel,
  ownableModels: aListOf('models or their names', aModel),
  ownerFields: someOwnerFields,
  currentUser: aFunction,
  ownerAuthorizer: expecting(
    'an object with the methods authorize and scope',
    (value) => isObject(value) && aFunction.test(value.authorize) && aFunction.test(value.scope),
  ),
  onError: aFunction,
  writeConcern: anObject,
  roleCacheMs: expecting('a whole number of 0 or more', (value) => value === 0 || aCount.test(value)),
  limits: anObject,
};

const WRITE_CONCERN: Record<string, Expectation> = {
  // Under `w: 0` the server does not say what a write changed, which every call here needs to know.
  w: eitherOf(aCount, aName),
  journal: aBoolean,
  j: aBoolean,
  fsync: aBoolean,
  wtimeoutMS: aCount,
  wtimeout: aCount,
};

function merged<Group extends object>(
  name: string,
  base: Group,
  changes: Partial<Group> | undefined,
  each: Expectation,
): Group {
  if (changes === undefined) return base;
  const expectations = Object.fromEntries(Object.keys(base).map((key) => [key, each]));
  checkOptions(`configure({ ${name} })`, changes, expectations as Expectations<Partial<Group>>);
  return { ...base, ...withoutUndefined(changes) };
}

function nameOf(model: string | AnyModel): string {
  return typeof model === 'string' ? model : model.modelName;
}

/** Checks the options of `configure()`, and stores them. */
export function changeSettings(options: TiesOptions): void {
  const { collections, limits, ownerModel, ownableModels, ...rest } = checkOptions('configure()', options, OPTIONS);
  checkOptions('configure({ writeConcern })', rest.writeConcern as Filter | undefined, WRITE_CONCERN);
  const current = config();
  const next: Config = {
    ...current,
    ...withoutUndefined(rest),
    collections: merged<Config['collections']>('collections', current.collections, collections, aCollectionName),
    limits: merged('limits', current.limits, limits, aCount),
    ownerModel: nameOf(ownerModel ?? current.ownerModel),
    ownableModels: ownableModels?.map(nameOf) ?? current.ownableModels,
  };
  const names = Object.values(next.collections);
  if (new Set(names).size < names.length) {
    throw new TiesError('INVALID_SETUP', 'configure({ collections }) needs a different name for each collection.');
  }
  setConfig(next);
}
