import { Worker } from 'node:worker_threads';
import { toError } from '../../../util/errors.js';
import { CommandError } from '../../shared/errors.js';
import { runBatch, type SeedBatch, type ChaosJob, type BatchResult } from './batch.js';

const BATCH_SEEDS = 10;
/** The fewest seeds worth a thread, which takes about as long to warm up as these take to run. */
const SEEDS_PER_THREAD = 20;

/** Yields results in the order of their seeds, so that the number of threads changes nothing. */
export async function* runSeeds(
  job: ChaosJob,
  all: SeedBatch,
  jobs: number,
): AsyncGenerator<BatchResult> {
  const batches = batchesOf(all);
  // The first seed runs on the main thread, so that a bad option gives its usual error.
  yield await runBatch(job, batches.next().value!);
  const threads = Math.min(jobs, Math.floor(all.count / SEEDS_PER_THREAD));
  if (threads < 2) {
    for (const batch of batches) yield await runBatch(job, batch);
    return;
  }
  const outcomes: Promise<BatchResult>[] = [];
  // A worker's errors are ignored between batches. During a batch, `runBatchOn` reports them.
  const workers = Array.from({ length: threads }, () =>
    new Worker(new URL('worker.js', import.meta.url), { workerData: job }).on('error', () => {}),
  );
  const assign = (worker: Worker): void => {
    const { value: batch } = batches.next();
    if (batch === undefined) return;
    const outcome = runBatchOn(worker, batch);
    outcomes.push(outcome);
    outcome.then(({ failed }) => (failed ? batches.return() : assign(worker))).catch(() => {});
  };
  try {
    workers.forEach(assign);
    while (outcomes.length > 0) yield await outcomes.shift()!;
  } finally {
    batches.return();
    await Promise.all(workers.map((worker) => worker.terminate()));
  }
}

/** Splits a range of seeds into batches. The first batch has only one seed. */
function* batchesOf({ first, count }: SeedBatch): Generator<SeedBatch, void> {
  yield { first, count: 1 };
  for (let done = 1; done < count; done += BATCH_SEEDS)
    yield { first: first + done, count: Math.min(BATCH_SEEDS, count - done) };
}

function runBatchOn(worker: Worker, batch: SeedBatch): Promise<BatchResult> {
  return new Promise((resolve, reject) => {
    const fail = (what: string, cause?: unknown): void => {
      const again = `--seed ${batch.first} --runs ${batch.count}`;
      reject(new CommandError(`A thread ${what}. To see that here, give ${again}.`, { cause }));
    };
    const onError = (cause: unknown): void => fail(`threw "${toError(cause).message}"`, cause);
    const onExit = (code: number): void => fail(`exited with code ${code}`);
    worker.once('error', onError).once('exit', onExit);
    worker.once('message', (outcome: BatchResult) => {
      worker.off('error', onError).off('exit', onExit);
      resolve(outcome);
    });
    // oxlint-disable-next-line unicorn/require-post-message-target-origin -- A thread has no origin.
    worker.postMessage(batch);
  });
}
