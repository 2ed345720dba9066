import { assertEvent, assign, setup } from 'xstate';
import {
  ask,
  backOff,
  halfOfWhatIsLeft,
  isFrom,
  isLease,
  leaseFrom,
  timeLeft,
  type DhcpContext,
  type DhcpEvent,
  type DhcpPort,
} from './context.js';

const REQUEST_TRIES = 4;
/** After this many, a client that checks its lease also looks for a new one. */
const REBOOT_TRIES = 2;

/** For drawing and walking the machine. */
const withoutNetwork: DhcpPort = { now: () => 0, random: () => 0, ask() {}, use() {} };

/** The client of RFC 2131. It runs until it is stopped. */
export const dhcpMachine = setup({
  types: {
    input: {} as DhcpPort | undefined,
    context: {} as DhcpContext,
    events: {} as DhcpEvent,
  },
  guards: {
    isOurs: ({ context, event }) => 'xid' in event && event.xid === context.xid,
    isFirstOffer: ({ context, event }) =>
      event.type === 'offer' && event.xid === context.xid && context.offer === undefined,
    isFromChosenServer: ({ context, event }) =>
      'xid' in event && event.xid === context.xid && isFrom(context.offer, event),
    isOurLease: ({ context, event }) => isLease(context, event),
    isChosenLease: ({ context, event }) => isLease(context, event) && isFrom(context.offer, event),
    mayAskAgain: ({ context }) => context.tries < REQUEST_TRIES,
  },
  actions: {
    newTransaction: assign({
      xid: ({ context }) => Math.floor(context.port.random() * 2 ** 32),
      tries: 0,
      startedAt: ({ context }) => context.port.now(),
      offer: undefined,
    }),
    countTry: assign({
      tries: ({ context }) => context.tries + 1,
      askedAt: ({ context }) => context.port.now(),
    }),
    countSeconds: assign({
      seconds: ({ context }) => Math.floor((context.port.now() - context.startedAt) / 1000),
    }),
    countSetback: assign({ setbacks: ({ context }) => context.setbacks + 1 }),
    noteOffer: assign(({ event }) => {
      assertEvent(event, 'offer');
      return { offer: event };
    }),
    resetTries: assign({ tries: 0 }),
    forgetOffer: assign({ offer: undefined }),
    doubtLease: assign({ mayHaveMoved: true }),
    noteLease: assign(({ context, event }) => {
      assertEvent(event, 'ack');
      const lease = leaseFrom(context, event);
      return { lease, leasedAt: context.askedAt, setbacks: 0, mayHaveMoved: false };
    }),
    discover: ({ context }) => ask(context, { type: 'discover' }),
    request: ({ context }) =>
      ask(context, {
        type: 'request',
        requested: context.offer!.ip,
        server: context.offer!.server,
      }),
    askOurServer: ({ context }) =>
      ask(context, { type: 'request', current: context.lease!.ip }, context.lease!.server),
    askAnyServer: ({ context }) => ask(context, { type: 'request', current: context.lease!.ip }),
    checkLease({ context }) {
      ask(context, { type: 'request', requested: context.lease!.ip });
      // A server that has no record of us stays silent (RFC 2131, 4.3.2), but would make an offer.
      if (context.tries > REBOOT_TRIES) ask(context, { type: 'discover' });
    },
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
    startedAt: 0,
    askedAt: 0,
    seconds: 0,
    leasedAt: 0,
    mayHaveMoved: false,
  }),
  entry: 'newTransaction',
  initial: 'selecting',
  states: {
    selecting: {
      entry: ['countTry', 'countSeconds', 'discover'],
      after: { retry: { target: 'selecting', reenter: true } },
      on: {
        offer: { guard: 'isOurs', target: 'requesting', actions: ['noteOffer', 'resetTries'] },
        linkUp: { target: 'selecting', reenter: true, actions: 'newTransaction' },
      },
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
        ack: { guard: 'isChosenLease', target: 'leased', actions: 'noteLease' },
        nak: { guard: 'isFromChosenServer', target: 'backingOff' },
        linkUp: { target: 'selecting', actions: 'newTransaction' },
      },
    },
    // A server that offers and then refuses must not set off a storm.
    backingOff: {
      entry: 'countSetback',
      after: { restart: { target: 'selecting', actions: 'newTransaction' } },
      on: { linkUp: { target: 'selecting', actions: 'newTransaction' } },
    },
    leased: {
      entry: 'useLease',
      after: { expiry: { target: 'selecting', actions: ['dropLease', 'newTransaction'] } },
      on: { linkUp: { target: '.extending.rebooting', actions: 'doubtLease' } },
      initial: 'bound',
      states: {
        bound: { after: { t1: 'extending' } },
        extending: {
          entry: 'newTransaction',
          on: {
            ack: {
              guard: 'isOurLease',
              target: '#dhcp.leased',
              reenter: true,
              actions: 'noteLease',
            },
            nak: { guard: 'isOurs', target: '#dhcp.backingOff', actions: 'dropLease' },
          },
          initial: 'renewing',
          states: {
            renewing: {
              entry: ['countTry', 'countSeconds', 'askOurServer'],
              after: { t2: 'rebinding', renewAgain: { target: 'renewing', reenter: true } },
            },
            rebinding: {
              entry: ['countTry', 'countSeconds', 'askAnyServer'],
              after: { rebindAgain: { target: 'rebinding', reenter: true } },
            },
            rebooting: {
              entry: ['countTry', 'countSeconds', 'forgetOffer', 'checkLease'],
              after: { retry: { target: 'rebooting', reenter: true } },
              on: { offer: { guard: 'isFirstOffer', actions: ['noteOffer', 'request'] } },
            },
          },
        },
      },
    },
  },
});
