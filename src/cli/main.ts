#!/usr/bin/env node
// Commands describe themselves here and load what they need only when run, to keep --help fast.
import { Command } from 'commander';
import { VERSION } from '../base/version.js';
import { addBridge } from './bridge.js';
import { addCapture } from './capture.js';
import { addChaos } from './chaos.js';
import { addChart } from './chart.js';
import { runProgram } from './exit.js';
import { addForward } from './forward.js';
import { addInfo } from './info.js';
import { addPciCommands } from './pci.js';
import { addReplay } from './replay.js';
import { addSelftest } from './selftest.js';
import { addServe } from './serve.js';
import { addUi } from './ui.js';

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

await runProgram(program);
