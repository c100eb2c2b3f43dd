import { expect } from 'chai';
import { Flag, Owner, Permission, Role } from 'mongoose-ties';
import { rejectsWith } from '../../support';
import { openBlog } from '../fixtures';

describe('the error for a misspelt option', () => {
  it('names the call that was made, whichever that is', async () => {
    const { connection, User, Post } = await openBlog();
    const [ada, bob, post] = [await User.create({}), await User.create({}), await Post.create({})];
    const now = new Date();
    const CALLS: [target: any, [names: string, ...given: unknown[]][]][] = [
      [
        ada,
        [
          ['flag unflag toggleFlag hasFlagged', post, 'like'],
          ['flagMany unflagMany', [post], 'like'],
          ['flagStatus', [post]],
          ['flaggedItems', 'like', Post],
          ['flagsGiven flags', 'like'],
          ['owns giveOwnershipTo revokeOwnershipOf takeOwnershipFrom', post],
          ['transferOwnership', post, bob],
          ['ownables', Post],
          ['possessions roleIds permissionIds access'],
          [
            'addRole removeRole addPermission removePermission hasRole hasPermission hasAllRoles hasAllPermissions',
            'a',
          ],
          ['syncRoles', []],
          ['can', 'view', post],
        ],
      ],
      [
        post,
        [
          ['isFlaggedBy', ada, 'like'],
          ['flagCount flagsReceived flags', 'like'],
          ['flaggers', 'like', User],
          ['ownedBy transferOwnershipTo isOwnedBy', ada],
          ['revokeOwnership currentOwner owners ownerships'],
        ],
      ],
      [await ada.access(), [['hasRole hasAllRoles hasPermission hasAllPermissions', 'a'], ['roleIds permissionIds']]],
      [
        Owner,
        [
          ['give check revoke', ada, post],
          ['transfer', ada, bob, post],
          ['currentOwner remove history chain', post],
          ['ownerAt', post, now],
          ['giveMany', ada, [post]],
          ['transferAll', ada, bob],
          ['loadOwners', [post]],
        ],
      ],
      [
        Flag,
        [
          ['isFlaggedBy', post, ada, 'like'],
          ['getFlagCount', post, 'like'],
          ['getFlaggers', post, 'like', User],
        ],
      ],
      [Role.using(connection), [['create define', {}], ['find delete', 'a'], ['update', 'a', {}], ['all']]],
      [Permission.using(connection), [['create', {}], ['find delete', 'a'], ['update', 'a', {}], ['all']]],
    ];
    for (const [target, calls] of CALLS) {
      for (const [names, ...given] of calls) {
        for (const name of names.split(' ')) {
          const { message } = await rejectsWith(
            (async () => target[name](...given, { chian: true }))(),
            'INVALID_SETUP',
          );
          expect(message).to.match(new RegExp(`^(\\w+\\.)?${name}\\(\\) has no option "chian"`));
        }
      }
    }
  });
});
