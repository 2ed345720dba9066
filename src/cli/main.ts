#!/usr/bin/env node
// Commands describe themselves here and load what they need only when run, to keep --help fast.
import { createRequire } from 'node:module';
import { Command } from 'commander';
import { runProgram } from './exit.js';
import { addInfo } from './info.js';
import { addPciCommands } from './pci.js';
import { addReplay } from './replay.js';
import { addSelftest } from './selftest.js';
import { addServe } from './serve.js';

const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };

const program = new Command('gvnic')
  .description("A userspace driver for Google's gVNIC, with a software gVNIC to run it on.")
  .version(version)
  .showHelpAfterError('Add --help for usage.')
  .exitOverride();
addReplay(program);
addServe(program);
addInfo(program);
addPciCommands(program);
addSelftest(program);

await runProgram(program);
