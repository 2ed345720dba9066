// Reads what a selftest prints: the flat KTAP of the kernel's net/lib/py/ksft.py.

const RESULT = /^(not )?ok \d+ (\S+)(?: # (SKIP|XFAIL)\b.*)?$/;

/**
 * Each test's `name`, its `outcome` (pass, fail or skip) and the `text` printed up to its result.
 * An XFAIL is a skip, as the tests raise it for what a device lacks. Throws if results are missing.
 */
export function parseKtap(output) {
  const results = [];
  let lines = [];
  for (const line of output.split('\n')) {
    lines.push(line);
    const [, failed, name, directive] = RESULT.exec(line) ?? [];
    if (name === undefined) continue;
    const outcome = failed ? 'fail' : directive ? 'skip' : 'pass';
    results.push({ name, outcome, text: lines.join('\n') });
    lines = [];
  }
  const planned = Number(/^1\.\.(\d+)$/m.exec(output)?.[1]);
  if (results.length === 0 || results.length !== planned)
    throw new Error(`${results.length} results of ${planned} planned:\n${lines.join('\n')}`);
  return results;
}
