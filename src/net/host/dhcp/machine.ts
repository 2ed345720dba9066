import { assertEvent, assign, setup } from 'xstate';
import { BROADCAST_IP } from '../address.js';
import type { ServerMessage, Lease, Offer, ClientMessage } from './message.js';

/** The client's I/O. The machine sees decoded messages, never bytes. */
export interface DhcpPort {
  now(): number;
  /** From 0 up to 1. */
  random(): number;
  ask(outgoing: ClientMessage, to: number): void;
  /** Takes an address, or gives it up. */
  use(lease: Lease | undefined): void;
}

export interface DhcpContext {
  readonly port: DhcpPort;
  readonly xid: number;
  /** Messages sent in this state. */
  readonly tries: number;
  /** Attempts in a row that a server refused or left unfinished. */
  readonly setbacks: number;
  readonly askedAt: number;
  readonly offer?: Offer;
  readonly lease?: Lease;
  readonly leasedAt: number;
}

const FIRST_RETRY_MS = 2000;
const MAX_RETRY_MS = 64_000;
const REQUEST_TRIES = 4;
const MIN_RENEWAL_RETRY_MS = 60_000;

type Deadline = 'renewMs' | 'rebindMs' | 'expireMs';

function timeLeft({ port, lease, leasedAt }: DhcpContext, deadline: Deadline): number {
  return Math.max(0, leasedAt + lease![deadline] - port.now());
}

/** Doubles each time. A quarter either way keeps machines that started together apart. */
function backOff({ port }: DhcpContext, count: number): number {
  return Math.min(FIRST_RETRY_MS * 2 ** (count - 1), MAX_RETRY_MS) * (0.75 + port.random() / 2);
}

function halfOfWhatIsLeft(context: DhcpContext, deadline: Deadline): number {
  return Math.max(timeLeft(context, deadline) / 2, MIN_RENEWAL_RETRY_MS);
}

/** For drawing and walking the machine. */
const withoutNetwork: DhcpPort = { now: () => 0, random: () => 0, ask() {}, use() {} };

/** The client of RFC 2131. It runs until it is stopped. */
export const dhcpMachine = setup({
  types: {
    input: {} as DhcpPort | undefined,
    context: {} as DhcpContext,
    events: {} as ServerMessage,
  },
  guards: {
    isOurs: ({ context, event }) => event.xid === context.xid,
    isFromChosenServer: ({ context, event }) =>
      event.xid === context.xid && event.server === context.offer?.server,
    mayAskAgain: ({ context }) => context.tries < REQUEST_TRIES,
  },
  actions: {
    newTransaction: assign({
      xid: ({ context }) => Math.floor(context.port.random() * 2 ** 32),
      tries: 0,
    }),
    countTry: assign({
      tries: ({ context }) => context.tries + 1,
      askedAt: ({ context }) => context.port.now(),
    }),
    countSetback: assign({ setbacks: ({ context }) => context.setbacks + 1 }),
    noteOffer: assign(({ event }) => {
      assertEvent(event, 'offer');
      return { offer: { ip: event.ip, server: event.server }, tries: 0 };
    }),
    noteLease: assign(({ context, event }) => {
      assertEvent(event, 'ack');
      return { lease: event.lease, leasedAt: context.askedAt, setbacks: 0 };
    }),
    discover: ({ context: { port, xid } }) => port.ask({ type: 'discover', xid }, BROADCAST_IP),
    request: ({ context: { port, xid, offer } }) =>
      port.ask({ type: 'request', xid, offer }, BROADCAST_IP),
    askOurServer: ({ context: { port, xid, lease } }) =>
      port.ask({ type: 'request', xid, current: lease!.ip }, lease!.server),
    askAnyServer: ({ context: { port, xid, lease } }) =>
      port.ask({ type: 'request', xid, current: lease!.ip }, BROADCAST_IP),
    useLease: ({ context }) => context.port.use(context.lease),
    dropLease: ({ context }) => context.port.use(undefined),
  },
  delays: {
    retry: ({ context }) => backOff(context, context.tries),
    restart: ({ context }) => backOff(context, context.setbacks),
    t1: ({ context }) => timeLeft(context, 'renewMs'),
    t2: ({ context }) => timeLeft(context, 'rebindMs'),
    expiry: ({ context }) => timeLeft(context, 'expireMs'),
    renewAgain: ({ context }) => halfOfWhatIsLeft(context, 'rebindMs'),
    rebindAgain: ({ context }) => halfOfWhatIsLeft(context, 'expireMs'),
  },
}).createMachine({
  id: 'dhcp',
  context: ({ input }) => ({
    port: input ?? withoutNetwork,
    xid: 0,
    tries: 0,
    setbacks: 0,
    askedAt: 0,
    leasedAt: 0,
  }),
  entry: 'newTransaction',
  initial: 'selecting',
  states: {
    selecting: {
      entry: ['countTry', 'discover'],
      after: { retry: { target: 'selecting', reenter: true } },
      on: { offer: { guard: 'isOurs', target: 'requesting', actions: 'noteOffer' } },
    },
    requesting: {
      entry: ['countTry', 'request'],
      after: {
        retry: [
          { guard: 'mayAskAgain', target: 'requesting', reenter: true },
          { target: 'backingOff' },
        ],
      },
      on: {
        ack: { guard: 'isFromChosenServer', target: 'leased', actions: 'noteLease' },
        nak: { guard: 'isFromChosenServer', target: 'backingOff' },
      },
    },
    // A server that offers and then refuses must not set off a storm.
    backingOff: {
      entry: 'countSetback',
      after: { restart: { target: 'selecting', actions: 'newTransaction' } },
    },
    leased: {
      entry: 'useLease',
      after: { expiry: { target: 'selecting', actions: ['dropLease', 'newTransaction'] } },
      initial: 'bound',
      states: {
        bound: { after: { t1: 'extending' } },
        extending: {
          entry: 'newTransaction',
          on: {
            ack: { guard: 'isOurs', target: '#dhcp.leased', reenter: true, actions: 'noteLease' },
            nak: { guard: 'isOurs', target: '#dhcp.backingOff', actions: 'dropLease' },
          },
          initial: 'renewing',
          states: {
            renewing: {
              entry: ['countTry', 'askOurServer'],
              after: { t2: 'rebinding', renewAgain: { target: 'renewing', reenter: true } },
            },
            rebinding: {
              entry: ['countTry', 'askAnyServer'],
              after: { rebindAgain: { target: 'rebinding', reenter: true } },
            },
          },
        },
      },
    },
  },
});
