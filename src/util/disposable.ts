// Node 20 has this symbol only from 20.4, and compilers fall back to the same registered one.
const asyncDispose: typeof Symbol.asyncDispose =
  Symbol.asyncDispose ?? Symbol.for('Symbol.asyncDispose');

/** Has `await using` call `close`. It changes the object, and so keeps its getters. */
export function disposable<T extends { close(): Promise<void> }>(closable: T): T & AsyncDisposable {
  return Object.assign(closable, { [asyncDispose]: () => closable.close() });
}
