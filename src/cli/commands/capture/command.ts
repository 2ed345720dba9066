import { Option, type Command } from 'commander';
import type { CaptureFlags } from './run.js';
import { addDeviceFlags } from '../../shared/device.js';
import { addFilterFlag } from '../../shared/common-flags.js';
import {
  addHints,
  duration,
  fileSize,
  onlyOnce,
  positiveInteger,
  wholeNumber,
  type FlagHints,
} from '../../shared/flags.js';
import { addLimitFlags } from '../../shared/limits.js';

const EXAMPLES = `
Without a file, each line starts with the local time, and the summary goes to standard error.

Examples:
  sudo gvnic capture -i eth0 -c 20 udp port 53
  sudo gvnic capture -i eth0 -w day.pcapng -C 100M -W 10
  gvnic capture -r trace.pcap -w web.pcap 'tcp port 443'
  sudo gvnic capture trace.pcapng --device 00:05.0 --seconds 1m
  sudo gvnic capture - --device 00:05.0 | wireshark -k -i -`;

const USE_TSHARK = 'For more than one line a packet, add: -w - | tshark -r -';
const ALREADY_UNBUFFERED = 'Leave it out: packets are always written within about 50 ms.';
const TCPDUMP_HINTS: FlagHints = [
  ['-A -e -t -v -x -X -S -K -T -# --number --print', USE_TSHARK],
  ['-l -U --immediate-mode --packet-buffered', ALREADY_UNBUFFERED],
  ['-n -N', 'Leave it out: addresses and ports are always printed as numbers.'],
  ['-L -y -I', 'Leave it out: packets are always captured as Ethernet.'],
  [
    '-j -J --micro --nano --time-stamp-precision',
    "Leave it out: on an interface, packets have the kernel's time, and pcapng holds nanoseconds.",
  ],
  ['-d', 'Filters are compiled by libpcap, so tcpdump -d shows the same program.'],
  ['--snapshot-length', 'Use -s.'],
  ['-q', 'Leave it out: each packet gets one short line.'],
  [
    '-p --no-promiscuous-mode',
    'To leave out what is for others, add the filter: ether dst MAC or multicast',
  ],
  ['-B --buffer-size', 'Buffers have a fixed size. The summary counts what overflowed them.'],
  ['-D --list-interfaces', 'List interfaces with: ip link. List gVNICs with: gvnic list'],
  ['-F', 'Give the filter as: --filter "$(cat FILE)"'],
  ['-Q --direction', 'Choose a direction with the filter: ether src MAC, or ether dst MAC'],
  ['-z', 'End the name in .gz, and each file is compressed as it is written.'],
  ['-Z', 'To run as an ordinary user, give Node CAP_NET_RAW.'],
];

const DEVICE_FLAGS = ['device', 'wire', 'interface', 'machine', 'format', 'queues', 'mtu', 'poll'];

export function addCapture(program: Command): void {
  const command = program
    .command('capture')
    .description('record what the device receives, or print one line for each packet')
    .usage('[options] [file] [filter...]')
    .argument('[words...]', "a file as for -w, a filter in tcpdump's language, or both")
    .addOption(
      new Option('-i, --interface <name>', 'an existing interface: --wire iface:NAME')
        .argParser(onlyOnce('Run one capture for each interface.'))
        .conflicts('wire'),
    )
    .option('-w, --write <file>', 'the capture to write: .pcap, .pcapng, .gz; - is standard output')
    .addOption(
      new Option('-r, --read <file>', 'read a capture, and no device; - is standard input')
        .argParser(onlyOnce('To join captures, use gvnic replay with --keep-times and --out.'))
        .conflicts([...DEVICE_FLAGS, 'trace']),
    )
    .option('-s, --snap-length <bytes>', 'write only so much of each packet; 0 is all', wholeNumber)
    .option('-C, --rotate-size <size>', 'start a new file at this size; 100 is 100M', fileSize)
    .option('-G, --rotate-seconds <time>', 'start a new file this often', duration)
    .option(
      '-W, --keep <files>',
      'remove the oldest files of this run, to leave so many',
      positiveInteger,
    );
  addHints(addDeviceFlags(addLimitFlags(addFilterFlag(command))), TCPDUMP_HINTS)
    .option('--json', 'with a file, print the summary as one JSON value')
    .addHelpText('after', EXAMPLES)
    .action(async (operands: string[], flags: CaptureFlags) =>
      (await import('./run.js')).capture(operands, flags),
    );
}
