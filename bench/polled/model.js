// The model's process. It polls the BARs of a device folder, and passes each change to the model.
// The model is of PCI revision 0, since revision 1 starts by a sequence of writes, which polling
// cannot follow. No public entry point takes register writes, so this file imports from dist/.
import { createCore } from '../../dist/model/model.js';
import { doorbellBase } from '../../dist/model/admin/resources.js';
import { commandMask, configSpace, pci, registers } from '../../dist/protocol/pci.js';
import { systemClock } from '../../dist/util/clock.js';
import { Fifo } from '../../dist/util/fifo.js';
import plug from '../support/wire.js';
import { bufferOf } from './folder.js';

/** The process spins for this long between two turns of its event loop. */
const SLICE_MS = 1;
const POLLS_PER_CLOCK_READ = 32;

const wordOf = (name) => registers.fields[name].offset / 4;
const [PFN, ADMIN_DOORBELL] = ['adminPfn', 'adminDoorbell'].map(wordOf);
const READ_BY_DRIVER = ['deviceStatus', 'maxTxQueues', 'maxRxQueues', 'adminEventCounter'];
/** The doorbells of one queue pair, and of its two notification blocks. */
const DOORBELLS = [doorbellBase.irq, doorbellBase.irq + 1, doorbellBase.tx, doorbellBase.rx];

const { folder, format, wire } = JSON.parse(process.argv[2]);
const [bar0, bar2, progress] = ['bar0', 'bar2', 'progress'].map(
  (name) => new Int32Array(bufferOf(folder, name)),
);
const dmaAddress = new Float64Array(bufferOf(folder, 'host'));
const dma = new Uint8Array(bufferOf(folder, 'dma'));

const tasks = new Fifo();
const core = createCore({
  format,
  revision: 0,
  queues: 1,
  wire: (port) => plug(port, { ...wire, progress }),
  clock: { ...systemClock, defer: (task) => tasks.push(task) },
});
const { device } = core;

/** Returns a function that passes the word's value to the model, if the value has changed. */
function watch(bar, words, index) {
  let last = words[index];
  return () => {
    const value = Atomics.load(words, index);
    if (value !== last) device.write(bar, 4 * index, 4, (last = value));
  };
}

const adminWatches = [PFN, ADMIN_DOORBELL].map((index) => watch(pci.registerBar, bar0, index));
const doorbellWatches = DOORBELLS.map((index) => watch(pci.doorbellBar, bar2, index));
let isMapped = false;

function publishRegisters() {
  for (const index of READ_BY_DRIVER.map(wordOf))
    Atomics.store(bar0, index, device.read(pci.registerBar, 4 * index, 4));
}

function serveRegisters() {
  if (!isMapped && dmaAddress[0] !== 0) {
    core.map(dmaAddress[0], dma);
    isMapped = true;
  }
  // The admin doorbell waits until the model has seen the PFN, or its first ring could be lost.
  const [watchPfn, watchDoorbell] = adminWatches;
  if (isMapped) watchPfn();
  if (device.state !== 'reset') watchDoorbell();
  publishRegisters();
}

function spin() {
  serveRegisters();
  for (const end = performance.now() + SLICE_MS; performance.now() < end;) {
    for (let poll = 0; poll < POLLS_PER_CLOCK_READ; poll++) {
      for (const watchDoorbell of doorbellWatches) watchDoorbell();
      tasks.shift()?.();
    }
  }
  setImmediate(spin);
}

// Config space is a copy that nothing polls, so bus mastering is on from the start.
device.writeConfig(configSpace.command, 2, commandMask.memory | commandMask.busMaster);
const config = new Uint8Array(bufferOf(folder, 'config'));
for (let offset = 0; offset < configSpace.size; offset++)
  config[offset] = device.readConfig(offset, 1);

process.on('message', () => process.send(core.violations));
process.on('disconnect', () => process.exit());
spin();
process.send('ready');
