// Shows that chaos checks the bytes of each feature that it uses.
import { spawnSync } from 'node:child_process';
import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { scratchDirectory } from '../support/captures.js';

test.each([
  [
    'a retained burst that is reused',
    'streams/rx/burst.js',
    'this.#holders++;',
    'this.#holders += 2; this.#owner.recycle(this.#batch);',
  ],
  [
    'a long packet that is forwarded from the wrong place',
    'streams/tx/burst.js',
    'batch.memoryOf(index), offset, length);',
    'batch.memoryOf(index), offset + (length > 2000 ? 1 : 0), length);',
  ],
  [
    'a forwarded buffer that is posted again too soon',
    'hw/memory/buffer-pool.js',
    'pool.addTxRef(id);',
    'return;',
  ],
  [
    'segments in the wrong order',
    'hw/datapath/frames.js',
    'perPart * mss, perPart)',
    '$&.reverse()',
  ],
  [
    'a wrong segment size in IPv6',
    'hw/datapath/frames.js',
    'const seed = pseudoHeaderSum',
    'if (ipVersion === 6 && mss > 0) mss -= 2; $&',
  ],
  [
    'a long datagram that is cut',
    'host/socket.js',
    'this.#received.next({ data,',
    'this.#received.next({ data: data.subarray(data.length > 1000 ? 1 : 0),',
  ],
])('chaos catches %s', (_, name, right, wrong) => {
  const copy = scratchDirectory();
  for (const each of ['dist', 'package.json']) cpSync(each, join(copy, each), { recursive: true });
  symlinkSync(resolve('node_modules'), join(copy, 'node_modules'));
  const file = join(copy, 'dist', name);
  writeFileSync(file, readFileSync(file, 'utf8').replace(right, wrong));
  const flags = ['chaos', '--seed', '1', '--runs', '3000', '--json'];
  const { stdout } = spawnSync(process.execPath, [join(copy, 'dist/cli/main.js'), ...flags]);
  expect(JSON.parse(stdout).message).toMatch(/^The driver broke its promises/);
});
