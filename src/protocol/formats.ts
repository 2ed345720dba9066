/** The queue formats, in the order that the driver prefers them, which is Linux's. */
export const formats = Object.freeze(['dqo-rda', 'dqo-qpl', 'gqi-rda', 'gqi-qpl'] as const);

/** GQI or DQO descriptors, over raw bus addresses (RDA) or registered page lists (QPL). */
export type Format = (typeof formats)[number];

export const queueFormat = { 'gqi-rda': 1, 'gqi-qpl': 2, 'dqo-rda': 3, 'dqo-qpl': 4 } as const;

export function isDqo(format: Format): boolean {
  return format === 'dqo-rda' || format === 'dqo-qpl';
}

export function usesPageLists(format: Format): boolean {
  return format === 'gqi-qpl' || format === 'dqo-qpl';
}
