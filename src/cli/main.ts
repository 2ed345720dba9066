#!/usr/bin/env node
// The `gvnic` command. Each subcommand has a folder in commands/: start at its command.ts, which
// declares the flags. The work, usually in run.ts, is imported only when it runs, to keep --help
// fast. In shared/, device.ts opens the NIC, and exit.ts turns errors into exit codes.
import { Command } from 'commander';
import { VERSION } from '../util/version.js';
import { addBridge } from './commands/bridge/command.js';
import { addCapture } from './commands/capture/command.js';
import { addChaos } from './commands/chaos/command.js';
import { addChart } from './commands/chart/command.js';
import { addConform } from './commands/conform/command.js';
import { runProgram } from './shared/exit.js';
import { normalizeChoices } from './shared/flags.js';
import { addForward } from './commands/forward/command.js';
import { addInfo } from './commands/info/command.js';
import { addPciCommands } from './commands/pci/command.js';
import { addReplay } from './commands/replay/command.js';
import { addSelftest } from './commands/selftest/command.js';
import { addServe } from './commands/serve/command.js';
import { addUi } from './commands/ui/command.js';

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
addConform(program);
addInfo(program);
addPciCommands(program);
addSelftest(program);
addChaos(program);
addUi(program);
addChart(program);
program.commands.forEach(normalizeChoices);

await runProgram(program);
