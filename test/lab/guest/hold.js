// Runs in the guest: hold.js ADDRESS. Opens the NIC, says why it had to be reset, and waits to be
// killed. SIGUSR2 makes it throw.
import { openNic } from 'gvnic';

const nic = await openNic(process.argv[2]);
const resets = [];
nic.events$.subscribe((event) => event.type === 'reset' && resets.push(event.cause));
nic.packets$.subscribe();
process.on('SIGUSR2', () => {
  throw new Error('on purpose');
});
console.log(JSON.stringify(resets));
