import js from '@eslint/js';
import { createNodeResolver, importX } from 'eslint-plugin-import-x';
import { defineConfig, globalIgnores } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

const SHIPPED = ['{index,core}.ts', '{lib,plugins,middleware,bin}/**/*.ts'];
const SOURCE = [...SHIPPED, '{examples,support,bench}/**/*.ts'];

// What each folder of lib/ may import besides itself.
const LIB_IMPORTS = {
  core: [],
  flags: ['core', 'ownership'],
  ownership: ['core', 'activity'],
  roles: ['core'],
  policies: ['core', 'flags', 'ownership', 'roles'],
  acting: ['core', 'flags', 'ownership', 'roles', 'policies'],
  activity: ['core', 'roles'],
  delegation: ['core', 'ownership', 'roles', 'policies', 'activity'],
  admin: ['core', 'ownership', 'roles', 'policies', 'activity', 'delegation'],
  maintenance: ['core', 'flags', 'ownership', 'roles'],
  responses: ['core', 'flags', 'ownership', 'roles', 'policies'],
  routers: ['core', 'flags', 'ownership', 'roles', 'policies'],
};

const EDGES = ['./plugins', './middleware', './bin'];

// The folders of middleware/ share the files at its top, and nothing else.
const MIDDLEWARE_FOLDERS = ['admin', 'api', 'guards', 'responses'];

// Properties of Mongoose's objects that it does not document: these names, and most that begin with _ or $$.
const MONGOOSE_INTERNALS = `/^(${[
  '_(?!id$|bsontype$).+',
  '\\$[$_].*',
  'aliases',
  'castForQuery',
  'discriminatorMapping',
  'hooks',
  'mongooseCollection',
  'op',
  'selected',
  'transactionAsyncLocalStorage',
].join('|')})$/`;

const zones = [
  {
    target: './lib',
    from: ['./index.ts', './core.ts', './plugins', './middleware', './bin'],
    message: 'Imports point from the edges to lib, never back.',
  },
  {
    target: ['./index.ts', './core.ts', './lib', './plugins', './middleware', './bin'],
    from: ['./examples', './support', './bench', './test'],
    message: 'That folder is not part of the published package.',
  },
  ...EDGES.map((folder) => ({
    target: folder,
    from: EDGES.filter((other) => other !== folder),
    message: 'What two edges share belongs in lib.',
  })),
  {
    target: './middleware/api',
    from: ['./lib/policies', './lib/roles'],
    message: 'Who may use a route is decided in lib/routers.',
  },
  ...MIDDLEWARE_FOLDERS.map((folder) => ({
    target: `./middleware/${folder}`,
    from: MIDDLEWARE_FOLDERS.filter((other) => other !== folder).map((other) => `./middleware/${other}`),
    message: 'What two kinds of middleware share belongs in lib, or at the top of middleware.',
  })),
  ...Object.entries(LIB_IMPORTS).map(([folder, allowed]) => ({
    target: `./lib/${folder}`,
    from: './lib',
    except: [folder, ...allowed].map((name) => `./${name}`),
    message: `Within lib, ${folder} may import only ${['itself', ...allowed].join(', ')}.`,
  })),
];

export default defineConfig(
  globalIgnores(['dist', 'coverage']),
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: SOURCE,
    extends: [tseslint.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    plugins: { 'import-x': importX },
    settings: {
      'import-x/extensions': ['.ts'],
      'import-x/resolver-next': [
        createNodeResolver({ extensions: ['.ts', '.js', '.json'], extensionAlias: { '.js': ['.ts', '.js'] } }),
      ],
    },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      // The cycle rule can exempt an import of types only if it is marked as one.
      '@typescript-eslint/consistent-type-imports': ['error', { fixStyle: 'inline-type-imports' }],
      // Mongoose declares a path's options as a class, though every schema gives them as a literal.
      '@typescript-eslint/no-unsafe-class-instance-assignment': 'off',
      // Names such as RoleName are plain `string` here, and become more only in an application that declares them.
      '@typescript-eslint/no-unnecessary-type-arguments': 'off',
      '@typescript-eslint/no-redundant-type-constituents': 'off',
      'import-x/no-cycle': ['error', { ignoreExternal: true }],
      'import-x/no-restricted-paths': ['error', { basePath: import.meta.dirname, zones }],
    },
  },
  {
    files: SHIPPED,
    ignores: ['lib/core/mongoose/internals/*.ts'],
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector:
            ':matches(Program, Program > ExportNamedDeclaration) > VariableDeclaration > VariableDeclarator > NewExpression[callee.name=/^(Weak.*|TtlCache|EventEmitter)$/]',
          message: 'Two copies of the library in one process have to agree on this. Wrap it in shared().',
        },
        ...['MemberExpression > .property', 'ObjectPattern > Property > .key', 'TSPropertySignature > .key'].map(
          (place) => ({
            selector: `${place}[name=${MONGOOSE_INTERNALS}]`,
            message: 'Mongoose does not document this. Reach it through lib/core/mongoose/internals.',
          }),
        ),
      ],
    },
  },
  {
    files: ['lib/**/*.ts'],
    rules: {
      'no-restricted-imports': [
        'error',
        {
          patterns: [
            { regex: '^express($|[-/4])', message: 'lib knows Mongoose, not Express. Move this to middleware.' },
            { regex: '^mongoose-ties$', message: 'Import the file that defines it.' },
          ],
        },
      ],
    },
  },
  {
    files: ['lib/activity/**/*.ts'],
    rules: {
      '@typescript-eslint/no-restricted-imports': [
        'error',
        {
          patterns: [
            { regex: '/roles/', allowTypeImports: true, message: 'activity may import only the types of roles.' },
          ],
        },
      ],
    },
  },
  {
    files: ['test/**'],
    extends: [tseslint.configs.recommended],
    languageOptions: { globals: globals.mocha },
    rules: {
      // Chai asserts through property access, as in `expect(list).to.be.empty`.
      '@typescript-eslint/no-unused-expressions': 'off',
      // Tests pass wrong values on purpose, and use methods that plugins add at run time.
      '@typescript-eslint/no-explicit-any': 'off',
      'no-restricted-properties': [
        'error',
        ...['describe', 'it'].map((object) => ({ object, property: 'only', message: 'It hides every other test.' })),
      ],
    },
  },
);
