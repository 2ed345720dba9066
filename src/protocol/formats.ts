/** The four queue formats, best first. The driver prefers them in this order, as Linux does. */
export const formats = Object.freeze(['dqo-rda', 'dqo-qpl', 'gqi-rda', 'gqi-qpl'] as const);

/**
 * A queue format. The first part names the descriptor layout, GQI or DQO. The second says how the
 * device addresses buffers: by raw DMA address (RDA), or within a registered queue page list (QPL).
 */
export type Format = (typeof formats)[number];

export const queueFormat = { 'gqi-rda': 1, 'gqi-qpl': 2, 'dqo-rda': 3, 'dqo-qpl': 4 } as const;

export function isDqo(format: Format): boolean {
  return format === 'dqo-rda' || format === 'dqo-qpl';
}

export function usesPageLists(format: Format): boolean {
  return format === 'gqi-qpl' || format === 'dqo-qpl';
}
