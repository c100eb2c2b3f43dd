import { run } from '../support/run';
import { heading, idOf, Visitor } from '../support/visitor';
import { createWorkspaces } from './app';
import { addUser } from './tokens';

run(async ({ connection, listen }) => {
  const workspaces = await createWorkspaces(connection);
  const address = await listen(workspaces.app);
  const join = async (name: string): Promise<[Visitor, string]> => {
    const { id, authorization } = await addUser(workspaces, name);
    return [new Visitor(name, address, { authorization }), id];
  };
  const [ada, adaId] = await join('Ada');
  const [ben, benId] = await join('Ben');
  const [cleo, cleoId] = await join('Cleo');
  const [dana, danaId] = await join('Dana');

  heading('Ada founds Works, and invites Ben and Dana');
  const works = idOf(await ada.send('POST /orgs', 201, { name: 'Works' }));
  for (const invited of [ben, dana]) {
    const code = idOf(await ada.send(`POST /orgs/${works}/invitations`, 201, { role: 'member' }));
    await invited.send(`POST /invitations/${code}`, 204);
  }
  await ben.send(`POST /orgs/${works}/invitations`, 403, { role: 'member' });
  await ben.send(`PUT /orgs/${works}/holders/${benId}`, 403, { roles: ['owner'] });

  heading('Ben is in Mill, and Mill is in Engines');
  const engines = idOf(await ada.send(`POST /orgs/${works}/teams`, 201, { name: 'Engines' }));
  const mill = idOf(await ada.send(`POST /orgs/${works}/teams`, 201, { name: 'Mill' }));
  await ada.send(`PUT /teams/${engines}/holders/${mill}`, 204, { roles: ['teammate'] });
  await ada.send(`PUT /teams/${mill}/holders/${benId}`, 204, { roles: ['teammate'] });
  await ben.send(`PUT /teams/${mill}/holders/${danaId}`, 403, { roles: ['teammate'] });

  heading('Ada shares a folder with Engines, which reaches Ben and every document below it');
  const plans = idOf(await ada.send('POST /folders', 201, { name: 'Plans', org: works }));
  const drafts = idOf(await ada.send('POST /folders', 201, { name: 'Drafts', parent: plans }));
  const gears = idOf(await ada.send('POST /docs', 201, { name: 'Gears', folder: drafts }));
  await ben.send('POST /docs', 403, { name: 'Cards', folder: drafts });
  await ben.send(`PATCH /docs/${gears}`, 404, { name: 'Cogs' });
  await ada.send(`PUT /folders/${plans}/holders/${engines}`, 204, { roles: ['editor'] });
  const cards = idOf(await ben.send('POST /docs', 201, { name: 'Cards', folder: drafts }));
  await ben.send(`PATCH /docs/${gears}`, 200, { name: 'Cogs' });
  await ben.send(`PUT /docs/${gears}/holders/${danaId}`, 403, { roles: ['viewer'] });

  heading("Ben may move his document within Ada's folders, but not into Dana's, and not Ada's document");
  const diary = idOf(await dana.send('POST /folders', 201, { name: 'Diary', org: works }));
  await ben.send(`PATCH /docs/${cards}`, 403, { folder: diary });
  await ben.send(`PATCH /docs/${cards}`, 200, { folder: plans });
  await ben.send(`PATCH /docs/${gears}`, 403, { folder: plans });

  heading("Cleo, from outside, may read one document for a week, and Dana's share has run out");
  const inDays = (days: number): string => new Date(Date.now() + days * 86_400_000).toISOString();
  await ada.send(`PUT /docs/${gears}/holders/${cleoId}`, 204, { roles: ['viewer'], until: inDays(7) });
  await ada.send(`PUT /docs/${gears}/holders/${danaId}`, 204, { roles: ['viewer'], until: inDays(-1) });
  await cleo.send('GET /me/shared', 200);
  await cleo.send('GET /docs', 200);
  await cleo.send(`PATCH /docs/${gears}`, 403, { name: 'Wheels' });
  await dana.send('GET /docs', 200);
  await ada.send(`GET /docs/${gears}/access`, 200);

  heading('Works defines a role of its own, which lets Dana read all its files');
  const auditor = idOf(
    await ada.send(`POST /orgs/${works}/roles`, 201, { name: 'Auditor', permissions: ['view_files'] }),
  );
  await ada.send(`PUT /orgs/${works}/holders/${danaId}`, 204, { roles: ['member', auditor] });
  await dana.send('GET /docs', 200);

  heading('Ada removes Ben: his role, his team and his document go. She cannot leave, as the last owner');
  await dana.send(`DELETE /orgs/${works}/members/${benId}`, 403);
  await ada.send(`DELETE /orgs/${works}/members/${benId}`, 200);
  await ben.send('GET /docs', 200);
  await ada.send(`DELETE /orgs/${works}/members/${adaId}`, 409);

  heading('The log has it all, for admins');
  await dana.send(`GET /orgs/${works}/log`, 403);
  await ada.send(`GET /orgs/${works}/log?limit=3`, 200);

  heading('Dana cannot delete her account until she has handed her folder over');
  await dana.send('DELETE /me', 409);
  await dana.send('POST /me/handover', 200, { to: adaId });
  await dana.send('DELETE /me', 204);
});
