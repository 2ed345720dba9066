#!/usr/bin/env node
// The `gvnic` command. Each subcommand has a folder: start at its command.ts, which declares the
// flags. The work, usually in run.ts, is imported only when it runs, to keep --help fast. The files
// beside this one are shared: device.ts opens the NIC, and exit.ts turns errors into exit codes.
import { Command } from 'commander';
import { VERSION } from '../util/version.js';
import { addBridge } from './bridge/command.js';
import { addCapture } from './capture/command.js';
import { addChaos } from './chaos/command.js';
import { addChart } from './chart/command.js';
import { runProgram } from './exit.js';
import { forgiveSpelling } from './flags.js';
import { addForward } from './forward/command.js';
import { addInfo } from './info/command.js';
import { addPciCommands } from './pci/command.js';
import { addReplay } from './replay/command.js';
import { addSelftest } from './selftest/command.js';
import { addServe } from './serve/command.js';
import { addUi } from './ui/command.js';

const program = new Command('gvnic')
  .description("A userspace driver for Google's gVNIC, with a software gVNIC to run it on.")
  .version(VERSION)
  .showHelpAfterError('Add --help for usage.')
  .exitOverride();
addReplay(program);
addCapture(program);
addForward(program);
addBridge(program);
addServe(program);
addInfo(program);
addPciCommands(program);
addSelftest(program);
addChaos(program);
addUi(program);
addChart(program);
program.commands.forEach(forgiveSpelling);

await runProgram(program);
