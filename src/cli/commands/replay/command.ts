import { InvalidArgumentError, Option, type Command } from 'commander';
import { addDeviceFlags } from '../../shared/device.js';
import { addFilterFlag } from '../../shared/common-flags.js';
import {
  addHints,
  duration,
  macAddress,
  megabits,
  positiveNumber,
  quantity,
  rate,
} from '../../shared/flags.js';
import { addLimitFlags } from '../../shared/limits.js';
import { TCPREPLAY_HINTS } from './hints.js';
import { parseIpMaps, parseIpRules } from './ip-rules.js';
import type { ReplayFlags } from './flags.js';

const EXAMPLES = `
Examples:
  gvnic replay trace.pcap --out back.pcapng
  gvnic replay trace.pcap.gz --loop 1000 --reset-every 997 --format gqi-qpl --json
  sudo gvnic replay trace.pcap --wire tap:gv0 --original-timing
  gvnic replay a.pcap b.pcap --filter 'udp port 53' --loop forever --pps 10k --seconds 30s
  gvnic replay trace.pcap --map-ip 192.168.0.0/16=10.128.0.0/16 --out new.pcap --keep-times
  tcpdump -i any -U -w - | gvnic replay -`;

/** Makes a flag that sets a fixed rate, and so conflicts with the flags for original timing. */
const paceOption = (flag: string, help: string, parse: (text: string) => number): Option =>
  new Option(flag, help).argParser(parse).conflicts(['originalTiming', 'speed', 'maxGap']);

export function addReplay(program: Command): void {
  const mbps = paceOption('--mbps <megabits>', 'send this many megabits a second', megabits);
  const command = program
    .command('replay')
    .description('send a capture through the device, and report where every packet went')
    .argument('<files...>', 'pcap or pcapng captures, gzipped or not, in turn; - is standard input')
    .option('--out <file>', 'write what comes back: .pcap, .pcapng, .gz; - is standard output')
    .option('--keep-times', "date --out as the input is dated, on the model's loopback")
    .option('--loop <n>', 'send the captures this many times, or forever', parseLoopCount, 1);
  addFilterFlag(addLimitFlags(command))
    .option('--reset-every <frames>', 'reset the device mid-traffic this often', quantity)
    .option('--original-timing', 'keep the gaps that the capture has between packets')
    .option('--speed <factor>', 'original timing, this many times as fast', positiveNumber)
    .option('--max-gap <time>', 'original timing, with no wait longer than this', duration)
    .addOption(paceOption('--rate <packets>', 'send this many packets a second', rate))
    .addOption(paceOption('--pps <packets>', 'the same as --rate', rate).conflicts('rate'))
    .addOption(mbps.conflicts(['rate', 'pps']))
    .option('--precise', 'keep the pace to microseconds, with a busy core; alone, original timing')
    .option('--src-mac <mac>', "set the source MAC address; own is the device's", macOrOwn)
    .option('--dst-mac <mac>', 'the same for the destination', macOrOwn)
    .option('--src-ip <rules>', 'set the source IP address, or map prefixes: FROM=TO', parseIpRules)
    .option('--dst-ip <rules>', 'the same for the destination', parseIpRules)
    .option('--map-ip <rules>', 'map prefixes at both ends: FROM=TO', parseIpMaps)
    .addOption(
      new Option('--push-vlan <id>', 'add an outer VLAN tag')
        .argParser(vlanId)
        .conflicts(['setVlan', 'popVlan']),
    )
    .addOption(
      new Option('--set-vlan <id>', "change the outer tag's id, or add a tag if there is none")
        .argParser(vlanId)
        .conflicts('popVlan'),
    )
    .option('--pop-vlan', 'remove the outer VLAN tag')
    .option('--fix-checksums', 'correct the checksums that were captured wrong');
  addHints(addDeviceFlags(command), TCPREPLAY_HINTS)
    .option('--json', 'print the summary as one JSON value')
    .addHelpText('after', EXAMPLES)
    .action(async (files: string[], flags: ReplayFlags) =>
      (await import('./run.js')).replay(files, flags),
    );
}

/**
 * Parses --loop. tcpreplay takes 0 to mean forever, but here 0 is refused: a script that computes a
 * count of 0 must not flood a network.
 */
function parseLoopCount(text: string): number {
  if (text.toLowerCase() === 'forever') return Infinity;
  try {
    return quantity(text);
  } catch {
    throw new InvalidArgumentError(
      'It must be a whole number, 1 or more. For no end, use --loop forever.',
    );
  }
}

function vlanId(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= 4095) return Number(text);
  throw new InvalidArgumentError('It must be a VLAN id, from 0 to 4095.');
}

function macOrOwn(text: string): string {
  if (text.toLowerCase() === 'own') return 'own';
  try {
    return macAddress(text);
  } catch {
    throw new InvalidArgumentError(
      "It must be a MAC address, like 42:01:0a:00:00:02, or own for the device's.",
    );
  }
}
