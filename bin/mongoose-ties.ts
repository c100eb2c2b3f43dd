#!/usr/bin/env node
import { createRequire } from 'node:module';
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import mongoose from 'mongoose';
// For the indexes that each part of the library declares as it loads.
import '../index';
import { CommandError, EXIT, HELP, readArguments } from './arguments';
import { COMMANDS } from './commands';
import { Output } from './output';

const CONNECT_TIMEOUT_MS = 3000;

function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Takes a path, with or without its extension, or a package's name. Either module format will do. */
async function load(module: string): Promise<void> {
  try {
    const file = createRequire(resolve('index.js')).resolve(existsSync(module) ? resolve(module) : module);
    await import(pathToFileURL(file).href);
  } catch (error) {
    throw new CommandError(`Cannot load ${module}: ${messageOf(error).replace(/\nRequire stack:.*/s, '')}`, EXIT.usage);
  }
}

async function connect(uri: string): Promise<void> {
  try {
    // The application's own collections and indexes are not this command's to build.
    await mongoose.connect(uri, { serverSelectionTimeoutMS: CONNECT_TIMEOUT_MS, autoIndex: false, autoCreate: false });
  } catch (error) {
    throw new CommandError(`Cannot connect to the database: ${messageOf(error)}`, EXIT.unreachable);
  }
}

async function run(args: string[]): Promise<number> {
  const output = new Output([...args, process.env.MONGODB_URI]);
  try {
    const invocation = readArguments(args);
    if (!invocation) {
      output.line(HELP.trimEnd());
      return EXIT.done;
    }
    for (const module of invocation.modules) await load(module);
    await connect(invocation.uri);
    return await COMMANDS[invocation.command](invocation, output);
  } catch (error) {
    output.error(messageOf(error));
    return error instanceof CommandError ? error.exitCode : EXIT.failed;
  }
}

void run(process.argv.slice(2)).then((code) => {
  // The application's module may have left timers or sockets open, so the process is ended, once its output is written.
  process.stdout.write('', () => process.stderr.write('', () => process.exit(code)));
});
