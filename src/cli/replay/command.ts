import { Option, type Command } from 'commander';
import { addDeviceFlags } from '../device.js';
import { positiveInteger, positiveNumber } from '../flags.js';
import type { ReplayFlags } from './run.js';

const EXAMPLES = `
Examples:
  gvnic replay trace.pcap --out back.pcapng
  gvnic replay trace.pcap.gz --loop 1000 --reset-every 997 --format gqi-qpl --json
  sudo gvnic replay trace.pcap --wire tap:gv0 --original-timing
  tcpdump -i any -U -w - | gvnic replay -`;

export function addReplay(program: Command): void {
  const command = program
    .command('replay')
    .description('send a capture through the device, and report where every packet went')
    .argument('<file>', 'a pcap or pcapng capture, gzipped or not; - is standard input')
    .option('--out <file>', 'write what comes back: .pcap, .pcapng, .gz; - is standard output')
    .option('--loop <n>', 'send the capture this many times', positiveInteger, 1)
    .option('--reset-every <frames>', 'reset the device mid-traffic this often', positiveInteger)
    .option('--original-timing', 'keep the gaps that the capture has between packets')
    .option('--speed <factor>', 'original timing, this many times as fast', positiveNumber)
    .addOption(
      new Option('--rate <packets>', 'send this many packets a second')
        .argParser(positiveNumber)
        .conflicts(['originalTiming', 'speed']),
    );
  addDeviceFlags(command)
    .option('--json', 'print the summary as one JSON value')
    .addHelpText('after', EXAMPLES)
    .action(async (file: string, flags: ReplayFlags) => {
      const { replay } = await import('./run.js');
      await replay(file, flags);
    });
}
