import { assertEvent, assign, setup } from 'xstate';
import {
  sendDhcp,
  backOffMs,
  renewalRetryMs,
  isSameServer,
  isUsableAck,
  leaseFromAck,
  timeLeft,
  type DhcpContext,
  type DhcpEvent,
  type DhcpIo,
} from './context.js';

const REQUEST_TRIES = 4;
/** After this many unanswered requests in `rebooting`, the client also sends discovers. */
const REBOOT_TRIES = 2;

/** A stub for when the machine is given no input, in order to draw it or walk its states. */
const stubIo: DhcpIo = { now: () => 0, random: () => 0, send() {}, setLease() {} };

/** The DHCP client of RFC 2131. The machine has no final state, and runs until it is stopped. */
export const dhcpMachine = setup({
  types: {
    input: {} as DhcpIo | undefined,
    context: {} as DhcpContext,
    events: {} as DhcpEvent,
  },
  guards: {
    isOurs: ({ context, event }) => 'xid' in event && event.xid === context.xid,
    isFirstOffer: ({ context, event }) =>
      event.type === 'offer' && event.xid === context.xid && context.offer === undefined,
    isFromChosenServer: ({ context, event }) =>
      'xid' in event && event.xid === context.xid && isSameServer(context.offer, event),
    isOurLease: ({ context, event }) => isUsableAck(context, event),
    isChosenLease: ({ context, event }) =>
      isUsableAck(context, event) && isSameServer(context.offer, event),
    mayAskAgain: ({ context }) => context.tries < REQUEST_TRIES,
  },
  actions: {
    newTransaction: assign({
      xid: ({ context }) => Math.floor(context.io.random() * 2 ** 32),
      tries: 0,
      startedAt: ({ context }) => context.io.now(),
      offer: undefined,
    }),
    countTry: assign({
      tries: ({ context }) => context.tries + 1,
      sentAt: ({ context }) => context.io.now(),
    }),
    countSeconds: assign({
      seconds: ({ context }) => Math.floor((context.io.now() - context.startedAt) / 1000),
    }),
    countSetback: assign({ failures: ({ context }) => context.failures + 1 }),
    noteOffer: assign(({ event }) => {
      assertEvent(event, 'offer');
      return { offer: event };
    }),
    resetTries: assign({ tries: 0 }),
    forgetOffer: assign({ offer: undefined }),
    doubtLease: assign({ mayHaveMoved: true }),
    noteLease: assign(({ context, event }) => {
      assertEvent(event, 'ack');
      const lease = leaseFromAck(context, event);
      return { lease, leasedAt: context.sentAt, failures: 0, mayHaveMoved: false };
    }),
    discover: ({ context }) => sendDhcp(context, { type: 'discover' }),
    request({ context }) {
      const { ip, server } = context.offer!;
      sendDhcp(context, { type: 'request', requested: ip, server });
    },
    askOurServer: ({ context }) =>
      sendDhcp(context, { type: 'request', current: context.lease!.ip }, context.lease!.server),
    askAnyServer: ({ context }) =>
      sendDhcp(context, { type: 'request', current: context.lease!.ip }),
    checkLease({ context }) {
      sendDhcp(context, { type: 'request', requested: context.lease!.ip });
      // A server that has forgotten us ignores a request (RFC 2131, 4.3.2), but would offer.
      if (context.tries > REBOOT_TRIES) sendDhcp(context, { type: 'discover' });
    },
    useLease: ({ context }) => context.io.setLease(context.lease),
    dropLease: ({ context }) => context.io.setLease(undefined),
  },
  delays: {
    retry: ({ context }) => backOffMs(context, context.tries),
    restart: ({ context }) => backOffMs(context, context.failures),
    t1: ({ context }) => timeLeft(context, 'renewMs'),
    t2: ({ context }) => timeLeft(context, 'rebindMs'),
    expiry: ({ context }) => timeLeft(context, 'expireMs'),
    renewAgain: ({ context }) => renewalRetryMs(context, 'rebindMs'),
    rebindAgain: ({ context }) => renewalRetryMs(context, 'expireMs'),
  },
}).createMachine({
  id: 'dhcp',
  context: ({ input }) => ({
    io: input ?? stubIo,
    xid: 0,
    tries: 0,
    failures: 0,
    startedAt: 0,
    sentAt: 0,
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
    // Pause before starting over, or a server that offers and then refuses would cause a storm.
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
