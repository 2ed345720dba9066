import { homedir } from 'node:os';
import { join } from 'node:path';

/** Holds DPDK and the builds of earlier commits. Anything in it can be deleted. */
export const cacheFolder =
  process.env.GVNIC_BENCH_DIR ??
  join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'gvnic-bench');
