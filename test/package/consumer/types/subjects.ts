import { attachTies, type AnyDocument, ref } from 'mongoose-ties/core';
import { exactly } from './exactly';
import { post, Post, user } from './models';

export async function refusesWhatWasNotAwaited() {
  // @ts-expect-error -- a query
  await user.owns(Post.findOne());
  // @ts-expect-error -- a promise
  await user.flag(Post.create({ title: 'One' }), 'like');
}

export async function takesEverySubject<Item extends object>(item: Item, row: Record<string, unknown>, some: object) {
  for (const subject of [row, some, ref(Post, post.id)]) await user.owns(subject);
  await user.owns(item);
  await Post.createOwnedBy(user, item);
  await Post.createOwnedBy(user, { anAliasOrAVirtual: 1 });
  await attachTies([post], { user, ownership: true, can: { actions: ['any text'] } });
}

export async function takesAnyName<Name extends string>(name: Name, kind: 'hasRole' | 'hasPermission') {
  await user[kind](name);
  (await user.access())[kind]([name, 'a|b']);
}

export async function typesPopulatedRecords() {
  for (const { target } of await user.flagsGiven().populate('target'))
    exactly<AnyDocument | null | undefined>()(target);
}
