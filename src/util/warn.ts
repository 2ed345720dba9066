/** Emits a process warning, or in a browser writes to the console. */
export function warn(code: string, message: string): void {
  if (typeof globalThis.process?.emitWarning === 'function') process.emitWarning(message, { code });
  else console.warn(message);
}
