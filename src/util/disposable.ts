// Node has `Symbol.asyncDispose` only from 20.4. Compilers use this same `Symbol.for` fallback.
const asyncDispose: typeof Symbol.asyncDispose =
  Symbol.asyncDispose ?? Symbol.for('Symbol.asyncDispose');

/** Makes `await using` call `close`. The object is changed in place, so its getters survive. */
export function disposable<T extends { close(): Promise<void> }>(closable: T): T & AsyncDisposable {
  return Object.assign(closable, { [asyncDispose]: () => closable.close() });
}
