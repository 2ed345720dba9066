import { resolve } from 'node:path';
import { shellWord } from '../output.js';

/** What to type next, ready to paste. */
export function usage(socket: string, wire: string): string {
  const path = resolve(socket);
  const device = JSON.stringify({ driver: 'vfio-user-pci', socket: { path, type: 'unix' } });
  return [
    `Serving a gVNIC at ${path}, wired to ${wire}.`,
    '',
    "For QEMU 10.1.1 or later, with the guest's memory shared:",
    '  -m 1G -object memory-backend-memfd,id=ram,size=1G,share=on -M q35,memory-backend=ram \\',
    `  -device ${shellWord(device)}`,
    '',
    'For this driver:',
    `  --device ${shellWord(`vfio-user:${path}`)}`,
    '',
  ].join('\n');
}
