// Makes a device folder, and starts the model's process on it.
import { fork } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { nextMessage, own } from '../support/children.js';
import { cores } from '../support/cores.js';
import { createFolder } from './folder.js';

export const MODEL_SCRIPT = fileURLToPath(new URL('model.js', import.meta.url));

/** `wire` has the options of support/wire.js. */
export async function startDevice(format, wire, script = MODEL_SCRIPT) {
  const folder = createFolder();
  const setup = { folder: folder.path, format, wire: { ...wire, core: cores?.model } };
  // The parent's flags, such as --cpu-prof, are meant for the driver.
  const child = own(fork(script, [JSON.stringify(setup)], { execArgv: [] }));
  await nextMessage(child, "The model's process");
  return {
    folder,
    child,
    /** Ends the model's process, and returns the violations that the model found. */
    close: async () => {
      child.kill('SIGCONT');
      child.send('violations');
      return nextMessage(child, "The model's process").finally(() => child.kill('SIGKILL'));
    },
  };
}
