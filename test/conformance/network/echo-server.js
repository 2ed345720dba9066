// Echoes one TCP connection, and prints the hash of what it received.
import { createHash } from 'node:crypto';
import { createServer } from 'node:net';

const server = createServer({ allowHalfOpen: true }, (socket) => {
  const hash = createHash('sha256');
  socket.on('data', (chunk) => hash.update(chunk)).on('end', () => console.log(hash.digest('hex')));
  socket.pipe(socket);
  server.close();
}).listen(7, () => console.error('listening'));
