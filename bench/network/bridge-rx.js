// The stream of bridge.js in the other direction: in through the driver's RX queue.
import bridge from './bridge.js';

export default (subject) => bridge({ ...subject, reverse: true });
