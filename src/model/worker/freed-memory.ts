// Shared memory is returned to the system only once each thread has collected its views of it. V8
// does not count such memory, so a thread that allocates little would never collect.

const BYTES_PER_COLLECTION = 32 * 2 ** 20;
let freedBytes = 0;

/** Notes that this thread has let go of shared memory, and collects its garbage now and then. */
export function noteFreed(bytes: number): void {
  freedBytes += bytes;
  // Node's permission model forbids the inspector.
  const hasInspector = process.features.inspector && !('permission' in process);
  if (freedBytes < BYTES_PER_COLLECTION || !hasInspector) return;
  freedBytes = 0;
  // The inspector is the only way to ask for a collection that needs no flag. It opens no port.
  const session = new (process.getBuiltinModule('node:inspector').Session)();
  session.connect();
  session.post('HeapProfiler.collectGarbage', () => setImmediate(() => session.disconnect()));
}
