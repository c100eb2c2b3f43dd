import { expect } from 'chai';
import { authorize, requireOwner, rule } from 'mongoose-ties';
import { warningsDuring } from '../../core/fixtures';
import { guarded, throwsSetup } from '../../policies/fixtures';
import { type Office, openOffice } from '../../policies/writes/fixtures';
import { serve, statuses } from './app';

describe('finding the record of a route', () => {
  let office: Office, Article: any;

  before(async () => {
    office = await openOffice();
    Article = guarded(
      office.connection,
      { slug: { type: String, lowercase: true }, issue: Number },
      { update: rule.owner(), create: rule.owner() },
      { strictQuery: true },
    );
    await Article.createOwnedBy(office.ada, { name: 'Hers', slug: 'hello', issue: 1 });
    await Article.createOwnedBy(office.hana, { slug: 'other', issue: 2 });
    await Article.create({ slug: 'third', issue: 2 });
  });

  const GUARDS = {
    'requireOwner()': (options: any) => requireOwner(Article, options),
    'authorize()': (options: any) => authorize('update', Article, options),
    'authorize() of an action on the model': (options: any) => authorize('create', Article, options),
  };
  for (const [name, guardOf] of Object.entries(GUARDS)) {
    describe(name, () => {
      const behind = (options: object, path = '/:slug') =>
        serve((app) =>
          app.get(path, guardOf(options), (_req, res) => void res.json((Object.values(res.locals)[0] as any).name)),
        );

      it('finds it by a path, from the parameter of that name, from :id or from a named one', async () => {
        const { ada, hana } = office;
        for (const send of [
          behind({ by: 'slug' }),
          behind({ by: 'slug' }, '/:id'),
          behind({ by: 'slug', param: 'key' }, '/:key'),
        ]) {
          await send(ada, 'get', '/Hello').expect(200, '"Hers"');
          expect(await statuses(send, [hana, null], '/hello')).to.eql([403, 401]);
          await send(ada, 'get', '/missing').expect(404);
        }
      });

      it('answers 404 for a value that the path cannot hold, and fails if two records have it', async () => {
        const send = behind({ by: 'issue' }, '/:issue');
        await send(office.ada, 'get', '/first').expect(404);
        await send(office.hana, 'get', '/2').expect(500, /more than one/);
      });

      it('finds it with a function, lean or not', async () => {
        for (const lean of [false, true]) {
          const send = behind({
            load: (req: any) => Article.findOne({ issue: req.params.slug, _id: { $ne: req.user._id } }).lean(lean),
          });
          expect(await statuses(send, [office.ada, office.hana, null], '/1')).to.eql([200, 403, 401]);
          for (const path of ['/9', '/first']) await send(office.ada, 'get', path).expect(404);
        }
      });

      it('fails if the function gives anything but one record of the model', async () => {
        for (const load of [() => undefined, () => Article.find(), () => office.red, () => new Article()])
          await behind({ load })(office.root, 'get', '/hello').expect(500, /must give one stored/);
      });

      it('fails if the route lacks the parameter, and does not judge some other record', async () => {
        await behind({ by: 'slug' }, '/:id/:name')(office.ada, 'get', '/hello/other').expect(500, /no .*:slug/);
        const load = (req: any) => Article.findOne({ slug: req.params.slug });
        await behind({ load }, '/:name')(office.ada, 'get', '/other').expect(500, /undefined in its filter/);
      });

      it('refuses a path that the schema lacks, and options that contradict each other', () => {
        throwsSetup(() => guardOf({ by: 'slog' }), /schema lacks/);
        throwsSetup(() => guardOf({ by: 'slug', load: () => null }), /"load" alone/);
      });

      it('points to "by" when a slug is taken for an id', async () => {
        const warnings = await warningsDuring(() => behind({ param: 'slug' })(office.ada, 'get', '/hello').expect(404));
        expect(warnings.join()).to.include("{ by: 'slug' }");
      });
    });
  }
});
