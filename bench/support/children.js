// The benchmark's child processes, which are stopped whenever it is not their turn.

const owned = new Set();

/** Sends a signal to a process that may have ended. */
function signal(pid, name) {
  try {
    process.kill(pid, name);
  } catch (error) {
    if (error.code !== 'ESRCH') throw error;
  }
}

// A stopped process would not hear of a Ctrl-C.
process.on('exit', () => owned.forEach((child) => killFamily(child)));
for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(name, () => process.exit(130));

/** The processes that a child has started for itself, by their ids. */
const grandchildren = new WeakMap();

function signalFamily(child, name) {
  if (!owned.has(child)) return;
  for (const pid of grandchildren.get(child) ?? []) signal(pid, name);
  child.kill(name);
}

/** Ends the child with this process, at the latest. */
export function own(child) {
  owned.add(child);
  return child.on('exit', () => owned.delete(child));
}

/** From now on, the child's own children stop, run and end together with it. */
export const adopt = (child, pids) => void grandchildren.set(child, pids);
export const ownedPids = () => [...owned].map(({ pid }) => pid);
export const killFamily = (child) => signalFamily(child, 'SIGKILL');

/** Lets a stopped child run for as long as `task` takes. */
export async function whileRunning(child, task) {
  signalFamily(child, 'SIGCONT');
  try {
    return await task();
  } finally {
    signalFamily(child, 'SIGSTOP');
  }
}

/** Rejects if the child ends first. `name` is for that error. */
export function nextMessage(child, name) {
  return new Promise((resolve, reject) => {
    const fail = () => reject(new Error(`${name} has failed.`));
    if (!owned.has(child)) return fail();
    return child.once('exit', fail).once('message', (message) => {
      child.off('exit', fail);
      resolve(message);
    });
  });
}
