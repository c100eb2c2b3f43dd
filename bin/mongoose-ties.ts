#!/usr/bin/env node
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { asSystem } from '../lib/acting/act-as';
import { CommandError, EXIT, HELP, messageOf, readArguments } from './arguments';
import { COMMANDS } from './commands';
import { adoptConnectionOfModels, connect } from './connect';
import { Output } from './output';
import '../core';

const FOR_TYPESCRIPT = "For TypeScript, install tsx and set NODE_OPTIONS='--import tsx', or name the compiled file.";

/** Resolves a module: as a path, with or without its extension, or else as a package's name. */
function locate(module: string): string {
  const fromHere = createRequire(resolve('index.js'));
  try {
    return fromHere.resolve(resolve(module));
  } catch {
    return fromHere.resolve(module);
  }
}

/** Loads the application's module, which may be CommonJS or ESM. */
async function load(module: string): Promise<void> {
  try {
    await import(pathToFileURL(locate(module)).href);
  } catch (error) {
    const isTypeScript = /\.[cm]?tsx?$/.test(module) || existsSync(`${module}.ts`);
    const problem = `Cannot load ${module}: ${messageOf(error).replace(/\nRequire stack:.*/s, '')}`;
    throw new CommandError([problem, ...(isTypeScript ? [FOR_TYPESCRIPT] : [])], EXIT.usage);
  }
}

async function run(args: string[], output: Output): Promise<number> {
  const invocation = readArguments(args);
  if (typeof invocation === 'string') {
    const { version } = createRequire(__filename)('mongoose-ties/package.json') as { version: string };
    output.line(...(invocation === 'help' ? HELP.trimEnd().split('\n') : [version]));
    return EXIT.done;
  }
  await connect(invocation.uri, output);
  for (const module of invocation.modules) await load(module);
  await adoptConnectionOfModels(invocation.uri);
  return COMMANDS[invocation.command](invocation, output);
}

/**
 * The application's module may have left timers or sockets open, so the process is ended, once its output is written.
 */
function exit(code: number): void {
  process.stdout.write('', () => process.stderr.write('', () => process.exit(code)));
}

function main(args: string[]): void {
  const output = new Output([...args, process.env.MONGODB_URI]);
  const fail = (error: unknown): void => {
    output.error(...(error instanceof CommandError ? error.lines : [messageOf(error)]));
    exit(error instanceof CommandError ? error.exitCode : EXIT.failed);
  };
  // Node's own report of what the application's module throws later could quote the URI.
  process.on('uncaughtException', fail);
  asSystem(() => run(args, output)).then(exit, fail);
}

main(process.argv.slice(2));
