import type { Command } from 'commander';
import { addTraceFlag } from '../../shared/common-flags.js';
import { formatOption, machineOption } from '../../shared/device.js';
import { commaList, macAddress, positiveInteger, wholeNumber } from '../../shared/flags.js';
import type { ServeFlags } from './run.js';

const EXAMPLES = `
Examples:
  gvnic serve --socket /tmp/gvnic.sock
  gvnic serve --socket /tmp/gvnic.sock --ui --trace device.trace
  sudo gvnic serve --socket /tmp/gvnic.sock --format gqi-qpl --wire tap:gv0 --capture wire.pcapng
  passt --socket /tmp/passt.sock && gvnic serve --socket /tmp/gvnic.sock --wire stream:/tmp/passt.sock`;

export function addServe(program: Command): void {
  const command = program
    .command('serve')
    .description('offer the software gVNIC to QEMU, or to another process, over vfio-user')
    .requiredOption('--socket <path>', 'the Unix socket to listen on')
    .addOption(machineOption())
    .addOption(formatOption('the one queue format to offer; by default all four'))
    .option(
      '--wire <wire>',
      'loopback, none, tap:NAME, iface:NAME, file:PATH, timed-file:PATH or stream:PATH',
      'loopback',
    )
    .option('--capture <file>', 'record what crosses the wire: .pcap, .pcapng, .gz')
    .option(
      '--features <list>',
      'the optional features to offer, or none (default: all)',
      commaList,
    )
    .option('--quirks <list>', 'ways to differ as a real device might, or all', commaList)
    .option('--revision <n>', 'the PCI revision, 0 or 1 (default: 1)', wholeNumber)
    .option('--queues <n>', 'the most queue pairs (default: 16)', positiveInteger)
    .option('--mtu <bytes>', 'the largest MTU (default: 9216)', positiveInteger)
    .option('--ring-size <entries>', 'the default ring size (default: 1024)', positiveInteger)
    .option(
      '--rsc-window-ms <ms>',
      'how long RSC waits for a further segment (default: 2)',
      wholeNumber,
    )
    .option('--mac <address>', 'the MAC address (default: 42:01:0a:00:00:02)', macAddress)
    .option('--scenario <file>', 'device options and faults, in JSON')
    .option('--control', 'take faults or "status" from standard input, and stop at its end');
  addTraceFlag(command, 'record what the device sees and does, for gvnic ui to open')
    .option('--verbose', "print the driver's register accesses and commands, and the queues")
    .option('--ui', 'show the device on a page, with controls for faults, and print its URL')
    .option('--port <n>', "the page's port on 127.0.0.1 (default: a free one)", wholeNumber)
    .option('--json', 'print the closing summary as one JSON value')
    .addHelpText('after', EXAMPLES)
    .action(async (flags: ServeFlags) => (await import('./run.js')).serve(flags));
}
