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
  const [ada] = await join('Ada');
  const [ben, benId] = await join('Ben');
  const [cleo, cleoId] = await join('Cleo');
  const [dana, danaId] = await join('Dana');

  heading('Ben is in Mill, and Mill is in Engines');
  const engines = idOf(await ada.send('POST /teams', 201, { name: 'Engines' }));
  const mill = idOf(await ada.send('POST /teams', 201, { name: 'Mill' }));
  await ada.send(`PUT /teams/${engines}/members/${mill}`, 204);
  await ada.send(`PUT /teams/${mill}/members/${benId}`, 204);
  await ben.send(`PUT /teams/${mill}/members/${danaId}`, 403);
  await ben.send(`GET /teams/${engines}/members`, 200);

  heading('Ada shares a folder with Engines, which reaches Ben and every document below it');
  const plans = idOf(await ada.send('POST /folders', 201, { name: 'Plans' }));
  const drafts = idOf(await ada.send('POST /folders', 201, { name: 'Drafts', parent: plans }));
  const gears = idOf(await ada.send('POST /docs', 201, { name: 'Gears', folder: drafts }));
  await ben.send('POST /docs', 403, { name: 'Cards', folder: drafts });
  await ben.send(`PATCH /docs/${gears}`, 404, { name: 'Cogs' });
  await ada.send(`PUT /folders/${plans}/shares/${engines}`, 204, { role: 'editor' });
  const cards = idOf(await ben.send('POST /docs', 201, { name: 'Cards', folder: drafts }));
  await ben.send(`PATCH /docs/${gears}`, 200, { name: 'Cogs' });
  await ben.send(`PUT /docs/${gears}/shares/${danaId}`, 403, { role: 'viewer' });

  heading("Ben may move his document within Ada's folders, but not into Dana's, and not Ada's document");
  const diary = idOf(await dana.send('POST /folders', 201, { name: 'Diary' }));
  await ben.send(`PATCH /docs/${cards}`, 403, { folder: diary });
  await ben.send(`PATCH /docs/${cards}`, 200, { folder: plans });
  await ben.send(`PATCH /docs/${gears}`, 403, { folder: plans });

  heading("Cleo may read one document for a week, and Dana's share has run out");
  const inDays = (days: number): string => new Date(Date.now() + days * 86_400_000).toISOString();
  await ada.send(`PUT /docs/${gears}/shares/${cleoId}`, 204, { role: 'viewer', until: inDays(7) });
  await ada.send(`PUT /docs/${gears}/shares/${danaId}`, 204, { role: 'viewer', until: inDays(-1) });
  await cleo.send('GET /me/shared', 200);
  await cleo.send('GET /docs', 200);
  await cleo.send(`PATCH /docs/${gears}`, 403, { name: 'Wheels' });
  await dana.send('GET /docs', 200);
  await ada.send(`GET /docs/${gears}/access`, 200);

  heading('Mill leaves Engines, and Ben keeps only what he owns');
  await ada.send(`DELETE /teams/${engines}/members/${mill}`, 204);
  await ben.send('GET /docs', 200);

  heading('He cannot leave until he has handed that over');
  await ben.send('DELETE /me', 409);
  await ben.send('POST /me/handover', 200, { to: cleoId });
  await ben.send('DELETE /me', 204);
});
