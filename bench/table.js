// The rates as text, one line a row.

export const HEADING =
  'case       format   size   Mpps   peer  cores  rounds  median of paired ratios';

const millions = (rate) => (rate === null ? '' : (rate / 1e6).toFixed(2));

function describeFigures({ pps, peerPps, cores, rounds, ratio, low, high }, peer) {
  const rates = [pps, peerPps].map((rate) => millions(rate).padStart(7)).join('');
  const columns = `${rates}  ${(cores ?? '').padEnd(7)}${String(rounds).padStart(6)} `;
  if (ratio === null) return columns;
  return `${columns} ${ratio.toFixed(2)} (${low.toFixed(2)} to ${high.toFixed(2)}) × ${peer}.`;
}

function remarksOn({ pps, peerPps, ratio, peer, polled, heapBytes, remark }) {
  const remarks = [];
  if (ratio !== null && peer === 'dpdk-gve') {
    const [ours, theirs] = [pps, peerPps].map((rate) => (1e9 / rate).toFixed(0));
    remarks.push(`${ours} against ${theirs} ns.`);
  }
  if (polled) remarks.push(`${polled.ratio.toFixed(2)} × with our model polled too.`);
  if (peer === 'forward')
    remarks.push(`${((1e9 / peerPps) * (1 / ratio - 1)).toFixed(1)} ns more.`);
  if (heapBytes !== undefined) remarks.push(`${heapBytes.toFixed(1)} B of heap a packet.`);
  return remark ? [...remarks, remark] : remarks;
}

/** A second line has the figures of the cores' other state, if that occurred often enough. */
export function describeRow(row) {
  const head = `${row.case.padEnd(11)}${row.format.padEnd(8)}${String(row.size).padStart(5)}`;
  const line = [head + describeFigures(row, row.peer), ...remarksOn(row)].join(' ');
  if (row.otherCores === null) return line;
  return `${line}\n${' '.repeat(head.length)}${describeFigures(row.otherCores, row.peer)}`;
}
