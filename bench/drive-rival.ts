import { type Connection, Schema, type Types } from 'mongoose';
import { DOC_FIELDS, FOLDER_FIELDS } from './drive';
import { USER_FIELDS } from './sample-rows';

export const PAGE = 20;

type Id = Types.ObjectId;

interface Grant extends Record<'holder_type' | 'role' | 'scope_type', string> {
  holder_id: Id;
  scope_id: Id;
}

export interface Rival {
  check: (user: Id, doc: { _id: Id; folder?: Id | null }) => Promise<boolean>;
  page: (user: Id) => Promise<unknown[]>;
  people: (doc: { _id: Id; folder?: Id | null }) => Promise<unknown[]>;
}

/**
 * Lean queries on the same rows and indexes, one for each level of groups and of folders. They know the roles by name,
 * trust the document in hand, and skip cycles and administrators.
 */
export function rivalOn(connection: Connection): Rival {
  const { ObjectId } = Schema.Types;
  const fields = { holder_type: String, holder_id: ObjectId, role: String, scope_type: String, scope_id: ObjectId };
  const Grant = connection.model('Grant', new Schema<Grant>(fields), 'ties_grants');
  const User = connection.model('User', new Schema(USER_FIELDS));
  const Folder = connection.model('Folder', new Schema(FOLDER_FIELDS));
  const Doc = connection.model('Doc', new Schema(DOC_FIELDS));
  const grants = (filter: object): Promise<Grant[]> =>
    Grant.find(
      { ...filter, permission: null, expires_at: { $not: { $lte: new Date() } } },
      { _id: 0, role: 1, holder_type: 1, holder_id: 1, scope_type: 1, scope_id: 1 },
    ).lean();

  async function sharesOf(user: Id): Promise<Grant[]> {
    const shares: Grant[] = [];
    for (let [type, level] = ['User', [user]]; level.length > 0; type = 'Team') {
      const held = await grants({ holder_type: type, holder_id: { $in: level } });
      shares.push(...held.filter(({ role }) => role === 'viewer'));
      level = held.filter(({ role }) => role === 'member').map(({ scope_id }) => scope_id);
    }
    return shares;
  }

  async function foldersAbove(first?: Id | null): Promise<Id[]> {
    const folders: Id[] = [];
    for (let next = first; next; next = (await Folder.findById(next, { parent: 1 }).lean())?.parent) folders.push(next);
    return folders;
  }

  return {
    async check(user, doc) {
      const places = [doc._id, ...(await foldersAbove(doc.folder))];
      return (await sharesOf(user)).some(({ scope_id }) => places.some((place) => place.equals(scope_id)));
    },
    async page(user) {
      const shares = await sharesOf(user);
      const idsOf = (type: string): Id[] =>
        shares.filter(({ scope_type }) => scope_type === type).map(({ scope_id }) => scope_id);
      const folders = idsOf('Folder');
      for (let level = idsOf('Folder'); level.length > 0; folders.push(...level)) {
        level = (await Folder.find({ parent: { $in: level } }, { _id: 1 }).lean()).map(({ _id }) => _id);
      }
      return Doc.find({ $or: [{ _id: { $in: idsOf('Doc') } }, { folder: { $in: folders } }] })
        .sort('title')
        .limit(PAGE)
        .lean();
    },
    async people(doc) {
      const places = [
        { scope_type: 'Doc', scope_id: doc._id },
        { scope_type: 'Folder', scope_id: { $in: await foldersAbove(doc.folder) } },
      ];
      const users: Id[] = [];
      for (let held = await grants({ role: 'viewer', $or: places }); ;) {
        const idsOf = (type: string): Id[] =>
          held.filter(({ holder_type }) => holder_type === type).map(({ holder_id }) => holder_id);
        users.push(...idsOf('User'));
        if (idsOf('Team').length === 0)
          return User.find({ _id: { $in: users } })
            .sort('_id')
            .lean();
        held = await grants({ role: 'member', scope_type: 'Team', scope_id: { $in: idsOf('Team') } });
      }
    },
  };
}
