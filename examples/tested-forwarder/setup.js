// What the kit is told about the forwarder. The tests use it, and so does:
//   npx gvnic chaos --app examples/tested-forwarder/setup.js
import { buildUdp, headersOf } from 'gvnic/packet';
import { forwardDns, NEXT_HOP } from './forwarder.js';

export default {
  output: true,
  app: ({ nic, output, signal }) => forwardDns(nic, output, signal),
  should: {
    forward(frame) {
      if (headersOf(frame).udp?.destinationPort !== 53) return false;
      frame.set(NEXT_HOP);
      return frame;
    },
  },
};

/** DNS and NTP in turn, from eight clients. */
export const traffic = (serial) =>
  buildUdp({
    from: { mac: '02:00:00:00:00:01', ip: '10.0.0.1', port: 4000 + (serial % 8) },
    to: { mac: '02:00:00:00:00:02', ip: '10.0.0.2', port: serial % 2 === 0 ? 53 : 123 },
    payload: `query ${serial}`,
  });
