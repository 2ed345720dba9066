// A worker's module for the tests: a host that echoes on port 7, and does what its messages say.
import { openHost } from 'gvnic/host';
import { map, merge, mergeMap, of, Subject } from 'rxjs';

export default async function serve(queues) {
  const { index, data: options, messages$ } = queues;
  const host = await openHost(queues, Array.isArray(options) ? options[index] : options);
  const heard = new Subject();
  const listen = (socket) => {
    socket.datagrams$.subscribe(({ data, port }) =>
      heard.next({ heard: socket.port, from: port, length: data.length }),
    );
    return socket;
  };
  const echo = listen(host.udp(7, { fragment: true }));
  void echo.sendAll(echo.datagrams$, { undeliverable: 'drop' });
  host.config$.subscribe({ complete: () => heard.complete(), error() {} });
  const commands = {
    open: (port) => listen(host.udp(port)).port,
    send: (address, length = 1) => echo.send({ address, port: 9, data: new Uint8Array(length) }),
    resolve: (address) => host.resolve(address),
    stats: () => host.stats(),
    exit: () => process.exit(1),
    hang() {
      for (;;);
    },
  };
  const obey = async ([name, ...args]) => {
    try {
      return { answer: await commands[name](...args) };
    } catch ({ code }) {
      return { answer: code };
    }
  };
  return merge(of({ ready: host.config?.address }), heard, messages$.pipe(mergeMap(obey))).pipe(
    map((value) => ({ index, ...value })),
  );
}
