import { createMongoAbility } from '@casl/ability';
import { Schema } from 'mongoose';
import { configure } from '../../index';
import type { Lab } from '../lab';
import { openSite } from '../role-site';

export async function firstCheck(lab: Lab): Promise<void> {
  const { connection, user, loadRules } = await openSite(lab);
  const fields = { holder_type: String, holder_id: Schema.Types.ObjectId, role: { type: String, required: true } };
  const Grant = connection.model('Grant', new Schema(fields), 'ties_grants');
  const loadGranted = async (): Promise<string[]> =>
    (await Grant.find({ holder_type: 'User', holder_id: user._id }, { _id: 0, role: 1 }).lean()).map(
      ({ role }) => role,
    );
  for (const [roleCacheMs, target] of [
    [0, 1.5],
    [5000, 0.9],
  ] as const) {
    configure({ roleCacheMs });
    await lab.compare({
      title: `A request's first permission check${roleCacheMs > 0 ? ', with roleCacheMs' : ''}`,
      target,
      contenders: [
        { name: 'mongoose-ties', run: () => user.hasPermission('update_thing166') },
        {
          name: 'roles loaded, CASL built and asked',
          run: async () => createMongoAbility(await loadRules()).can('update', 'thing166'),
        },
        {
          name: 'the same, with grants loaded first',
          run: async () => createMongoAbility(await loadRules(await loadGranted())).can('update', 'thing166'),
        },
      ],
      isPlausible: (allowed) => allowed,
    });
  }
}
