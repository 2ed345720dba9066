// An earlier commit may lack what a case uses. The benchmark then says so, and goes on.

class CannotRun extends Error {}

/** Wraps a task that runs an earlier commit's code, so that its failure is told from ours. */
export function onEarlier({ name }, task) {
  return () =>
    task().catch((error) => {
      const [reason] = (error.stderr || error.message).split('\n');
      throw new CannotRun(`${name} cannot run this case: ${reason}`);
    });
}

/** Turns a failure from `onEarlier` into a result with no figures, and throws any other. */
export function asAbsent(error) {
  if (error instanceof CannotRun) return { absent: error.message };
  throw error;
}
