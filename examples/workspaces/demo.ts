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

  heading('Ada leads one team and Dana another. A role counts only in its own team');
  const team = idOf(await ada.send('POST /teams', 201, { name: 'Engines' }));
  await dana.send('POST /teams', 201, { name: 'Looms' });
  await ada.send(`PUT /teams/${team}/members/${benId}`, 204);
  await ada.send(`PUT /teams/${team}/members/${cleoId}`, 204);
  await dana.send(`PUT /teams/${team}/members/${danaId}`, 403);

  heading('Ben owns a project, and the project owns its tasks. He and his lead may add to it');
  const project = idOf(await ben.send(`POST /teams/${team}/projects`, 201, { name: 'The mill' }));
  const task = idOf(await ben.send(`POST /projects/${project}/tasks`, 201, { name: 'Cut the gears' }));
  await ada.send(`POST /projects/${project}/tasks`, 201, { name: 'Punch the cards' });
  await cleo.send(`POST /projects/${project}/tasks`, 403, { name: 'Paint it red' });

  heading('The team sees the project, and nobody else does');
  await cleo.send('GET /projects', 200);
  await dana.send('GET /projects', 200);
  await dana.send(`GET /projects/${project}/tasks`, 403);

  heading('Ben cannot leave until he has handed everything to a teammate');
  await cleo.send(`PUT /tasks/${task}/done`, 403);
  await ben.send('DELETE /me', 409);
  await ben.send('POST /me/handover', 422, { to: danaId });
  await ben.send('POST /me/handover', 200, { to: cleoId });
  await ben.send('DELETE /me', 204);
  await ada.send(`GET /teams/${team}/members`, 200);

  heading('One transfer moved the project, and through the chain its tasks are now for Cleo to finish');
  await cleo.send(`PUT /tasks/${task}/done`, 200);
  await cleo.send('GET /me/tasks', 200);
});
