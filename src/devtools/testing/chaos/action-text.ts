// Describes chaos actions, and the faults in them, in words.
import type { Fault } from '../../../model/faults.js';
import type { ChaosAction, ChaosSegments, ChaosTraffic, JunkKind } from './actions.js';

const junkDescriptions: Record<JunkKind, string> = {
  truncated: 'Truncated frames',
  malformed: 'Malformed frames',
  fragments: 'IP fragments',
  'other-protocols': 'Frames of other protocols',
};

export function describeAction(action: ChaosAction): string {
  const where =
    'on' in action && action.on && action.on !== 'nic' ? `On the ${action.on} NIC: ` : '';
  const text = actionText(action);
  return where ? `${where}${text[0]!.toLowerCase()}${text.slice(1)}.` : `${text}.`;
}

function actionText(action: ChaosAction): string {
  switch (action.do) {
    case 'send':
      return `Send ${framesOf(action)}, one call each`;
    case 'stream':
      return `Send ${framesOf(action)} with sendAll`;
    case 'burst':
      return `Send ${framesOf(action)} as a burst`;
    case 'inject':
      return `Deliver ${framesOf(action)} from the wire at once, buffers or not`;
    case 'arrive':
      return `Deliver ${framesOf(action)} from the wire, as fast as the NIC has room`;
    case 'flood':
      return 'Flood the app with its traffic, faster than a slow app can take it';
    case 'junk':
      return `${junkDescriptions[action.kind]} arrive, which the app must survive`;
    case 'forward':
      return `Forward received bursts, and deliver ${framesOf(action)} to forward`;
    case 'echo':
      return `Deliver ${countOf(action.count, 'UDP datagram')} of ${action.length} bytes for a host to echo`;
    case 'offload':
      return `Send ${payloadOf(action)} with ${action.mss === 0 ? 'checksum offload' : `segmentation at ${action.mss} bytes`}`;
    case 'segments':
      return `Deliver ${payloadOf(action)} in segments of ${action.mss} bytes, for RSC to merge`;
    case 'sleep':
      return action.ms === 0 ? 'Let all ready work run' : `Wait ${action.ms} ms`;
    case 'consume':
      return action.ms === 0
        ? 'Stop any slow consumer'
        : `Take ${action.ms} ms over each packet from now on`;
    case 'retain':
      return `Retain each received burst for ${action.ms} ms from now on`;
    case 'reset':
      return 'Ask for a reset';
    case 'rule':
      return 'Add a flow rule';
    case 'configure':
      return `Set ${Object.entries(action.settings).map(describeSetting).join(', and ')}`;
    case 'fault':
      return `Fault: ${faultText(action.fault)}${repeatsOf(action.fault)}${triggerOf(action.fault)}`;
    case 'script':
      return 'Start the script';
  }
}

function faultText(fault: Fault): string {
  switch (fault.type) {
    case 'admin-error':
      return `${fault.command ?? 'an admin command'} fails${fault.status ? ` with ${fault.status}` : ''}`;
    case 'admin-delay':
      return `${fault.command ?? 'an admin command'} ${delayOf(fault.ms, 'answered')}`;
    case 'slow-reset':
      return `a reset ${delayOf(fault.ms, 'confirmed')}`;
    case 'miss':
      return `a TX frame misses, and ${delayOf(fault.ms, 'reinjected')}`;
    case 'hold-tx-completion':
      return `a TX completion ${delayOf(fault.ms, 'written')}`;
    default:
      return plainFaults[fault.type];
  }
}

const plainFaults = {
  'request-reset': 'the device asks for a reset',
  'silent-reset': 'the device is reset without warning',
  'link-down': 'the link goes down',
  'link-up': 'the link comes up',
  'stall-wire': 'the wire stops taking frames',
  'resume-wire': 'the wire takes frames again',
  'spurious-interrupts': 'every interrupt fires for no reason',
  remove: 'the device is unplugged',
  clear: 'all armed faults are disarmed',
  'lose-interrupt': 'an interrupt is lost',
  'forget-event': 'work done before a re-arm raises no interrupt',
  'stall-tx': 'a TX queue stalls',
  'reorder-tx': 'TX completions come out of order',
  'reorder-rx': 'RX buffers complete out of order',
  'invalid-tx-completion': 'a TX completion is invalid',
  'duplicate-tx-completion': 'a TX completion comes twice',
  'invalid-rx-completion': 'an RX completion is invalid',
  'duplicate-rx-completion': 'an RX completion comes twice',
  'rx-error': 'a packet is marked as bad',
  'rx-overlong': 'a packet claims more bytes than its buffer holds',
  'rx-unfinished': 'a packet lacks its last descriptor',
} as const;

function repeatsOf(fault: Fault): string {
  const { count = 1, every = 1 } = fault as { count?: number; every?: number };
  return (count > 1 ? `, up to ${count} times` : '') + (every > 1 ? `, one time in ${every}` : '');
}

function triggerOf({ afterPackets, atStep, onCommand }: Fault): string {
  if (afterPackets !== undefined)
    return `, once ${countOf(afterPackets, 'more frame')} ${afterPackets === 1 ? 'has' : 'have'} passed`;
  if (atStep !== undefined) return `, ${countOf(atStep, 'device step')} from now`;
  return onCommand === undefined ? '' : `, from the next ${onCommand}`;
}

function delayOf(ms: number | undefined, done: string): string {
  if (ms === undefined) return `is never ${done}`;
  return ms === 0 ? `is ${done} at once` : `is ${done} ${ms} ms late`;
}

function describeSetting([name, value]: [string, unknown]): string {
  return `${name} to ${value === undefined ? 'its default' : JSON.stringify(value)}`;
}

function framesOf({ count, length }: ChaosTraffic): string {
  return `${countOf(count, 'frame')} of ${length} bytes`;
}

function payloadOf({ length, protocol, ip, vlan }: ChaosSegments): string {
  return `${length} bytes of ${protocol.toUpperCase()} over IPv${ip}${vlan ? ' on a VLAN' : ''}`;
}

function countOf(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}
