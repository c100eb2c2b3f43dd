import { expect } from 'chai';
import request from 'supertest';
import { type Demo, startDemo } from './demos';

describe('the blog example', function () {
  this.timeout(120_000);

  it('walks the main job in its demo, and exits cleanly', async () => {
    const { code, stdout, stderr } = await startDemo('blog').ended;
    expect({ code, stderr }).to.deep.equal({ code: 0, stderr: '' });
    const answerTo = (line: string) => stdout.split('\n\n').findLast((part) => part.startsWith(line));

    expect(answerTo('Ada: POST /posts')).to.match(/owner: \{ id: '\w+', name: 'Ada' \}/);
    expect(answerTo('Cleo: GET /posts\n'))
      .to.include('like: { count: 1, flagged: true }')
      .and.include('flag_counts: { upvote: 1, downvote: 0 }');
    expect(answerTo('Ada: GET /me/followers')).to.include("name: 'Cleo'");
    expect(answerTo('Ben: GET /posts')).to.match(/name: 'Cleo'.*name: 'Ada'/s);
    expect(answerTo('Cleo: GET /me/feed')).to.include('Notes on the engine');
    expect(stdout).to.not.include('passwordHash');
  });

  describe('with --serve', () => {
    let demo: Demo;
    let banner: string;
    let address: string;

    before(async () => {
      demo = startDemo('blog', '--serve');
      banner = await demo.printed(/Ctrl\+C/);
      address = /The blog is at (\S+)/.exec(banner)![1];
    });

    function signInOf(part: string) {
      const [, email, password] = new RegExp(`^  ${part} +(\\S+) +(\\S+)$`, 'm').exec(banner)!;
      return { email, password };
    }

    async function signedIn(part: string) {
      const browser = request.agent(address);
      await browser.post('/sign-in').type('form').send(signInOf(part)).expect(303).expect('location', '/');
      return browser;
    }

    it('shows a sign-in form at a loopback address', async () => {
      expect(address).to.match(/^http:\/\/127\.0\.0\.1:\d+$/);
      await request(address)
        .get('/')
        .expect(200, /<form method="post" action="\/sign-in">/);
    });

    it('leads the administrator from the form to the admin pages', async () => {
      const browser = await signedIn('administrator');
      await browser.get('/').expect(200, /href="\/admin\/users"/);
      const { text } = await browser.get('/admin/users').redirects(1).expect(200);
      expect(text).to.include('ada@example.com');
    });

    it('has something to show on each page of the back office', async () => {
      const browser = await signedIn('administrator');
      const pages = {
        activity: /Transferred/,
        places: /Science/,
        'ownership?owner=felix': /owns 2 things/,
        'why?user=noor&action=Post|view&record=comets': /Allowed/,
        permissions: /delete_posts/,
        'roles/matrix': /by-parent/,
      };
      for (const [path, shown] of Object.entries(pages)) await browser.get(`/admin/users/${path}`).expect(200, shown);
    });

    it('keeps the admin pages from everyone else', async () => {
      await request(address).get('/admin/users').expect(401);
      await (await signedIn('editor')).get('/admin/users').expect(403);
    });

    it('signs out', async () => {
      const browser = await signedIn('reader');
      await browser.get('/me/followers').expect(200);
      await browser.post('/sign-out').type('form').send('').expect(303);
      await browser.get('/me/followers').expect(401);
    });

    it('refuses a wrong password, an unknown email and values that are not text alike', async () => {
      const { email, password } = signInOf('writer');
      const attempts = [
        { email, password: 'wrong' },
        { email: 'nobody@example.com', password },
        { email: { $ne: null }, password },
        { email, password: 5 },
        {},
      ];
      for (const attempt of attempts) {
        const { body, headers } = await request(address).post('/sign-in').send(attempt).expect(401);
        expect(body.code).to.equal('UNAUTHENTICATED');
        expect(headers).to.not.have.property('set-cookie');
      }
      await request(address)
        .post('/sign-in')
        .type('form')
        .send(attempts[0])
        .expect(401, /role="alert"/);
    });

    it('does not let a writer publish or score her own post through its body', async () => {
      const ada = await signedIn('writer');
      await ada.post('/posts').send({ title: 'One', published: true }).expect(403);
      const { body } = await ada.post('/posts').send({ title: 'One', flag_score: 9 }).expect(201);
      expect(body).to.deep.include({ published: false, flag_score: 0, can: { update: true, delete: true } });
      const patched = await ada.patch(`/posts/${body._id}`).send({ published: true }).expect(403);
      expect(patched.body.errors).to.have.keys('published');
      await ada.delete(`/posts/${body._id}`).expect(204);
      await ada.get(`/posts/${body._id}`).expect(404);
    });

    it('answers bad input with a coded error', async () => {
      const ada = await signedIn('writer');
      await ada.post('/posts').expect(422, /INVALID_INPUT/);
      await ada
        .post('/posts')
        .send({ title: { not: 'text' } })
        .expect(422, /INVALID_INPUT/);
      await ada
        .post('/posts')
        .type('json')
        .send('{')
        .expect(400, /INVALID_JSON/);
      await ada.get('/posts/not-an-id').expect(404, /NOT_FOUND/);
      await ada.get('/me/followers?after=nonsense').expect(422, /INVALID_INPUT/);
      await ada.get('/me/followers?limit=1').expect(200, /Cleo/);
    });

    it('stops cleanly on Ctrl+C', async () => {
      demo.child.kill('SIGINT');
      expect(await demo.ended).to.include({ code: 0, stderr: '' });
    });
  });
});
