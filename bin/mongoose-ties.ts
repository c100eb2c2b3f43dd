#!/usr/bin/env node
import { createRequire } from 'node:module';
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
    throw new CommandError(`Cannot load ${module}: ${messageOf(error).replace(/\nRequire stack:.*/s, '')}`, EXIT.usage);
  }
}

function assertUri(uri: string): void {
  try {
    new mongoose.mongo.MongoClient(uri);
  } catch (error) {
    throw new CommandError(`The URI is not valid: ${messageOf(error)}`, EXIT.usage);
  }
}

async function connect(uri: string): Promise<void> {
  assertUri(uri);
  const patience = /[?&]serverSelectionTimeoutMS=/i.test(uri) ? {} : { serverSelectionTimeoutMS: CONNECT_TIMEOUT_MS };
  try {
    // The application's own collections and indexes are not this command's to build.
    await mongoose.connect(uri, { ...patience, autoIndex: false, autoCreate: false });
  } catch (error) {
    throw new CommandError(`Cannot connect to the database: ${messageOf(error)}`, EXIT.unreachable);
  }
  // An application's module may connect as it loads. It gets this connection, so the database is always the one named.
  mongoose.connection.openUri = () => Promise.resolve(mongoose.connection);
}

async function run(args: string[], output: Output): Promise<number> {
  const invocation = readArguments(args);
  if (!invocation) {
    output.line(...HELP.trimEnd().split('\n'));
    return EXIT.done;
  }
  await connect(invocation.uri);
  for (const module of invocation.modules) await load(module);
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
  run(args, output).then(exit, fail);
}

main(process.argv.slice(2));
