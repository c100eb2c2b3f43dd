function escaped(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${String(character.charCodeAt(0))};`);
}

function page(title: string, content: string): string {
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${escaped(title)} · Blog</title>
<style>
  :root { color-scheme: light dark; font: 1rem/1.6 system-ui, sans-serif }
  main { max-width: 22rem; margin: 15vh auto; padding: 0 1rem }
  input, button { display: block; box-sizing: border-box; width: 100%; margin-bottom: 1rem; padding: .5rem; font: inherit }
</style>
<main><h1>${escaped(title)}</h1>${content}</main>
</html>`;
}

export function signInPage(problem?: string): string {
  return page(
    'Sign in',
    `${problem ? `<p role="alert">${escaped(problem)}</p>` : ''}
    <form method="post" action="/sign-in">
      <label>Email <input name="email" type="email" autocomplete="username" required autofocus></label>
      <label>Password <input name="password" type="password" autocomplete="current-password" required></label>
      <button>Sign in</button>
    </form>`,
  );
}

export function homePage(name: string): string {
  return page(
    `Hello, ${name}`,
    `<ul>
      <li><a href="/admin/users">Admin pages</a>, for administrators</li>
      <li><a href="/posts">Posts</a>, as JSON</li>
      <li><a href="/api/ownable/ownerships">Ownership records</a>, as JSON</li>
    </ul>
    <form method="post" action="/sign-out"><button>Sign out</button></form>`,
  );
}
