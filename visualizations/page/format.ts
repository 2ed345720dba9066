// Formats numbers for the page.

/** Stands in for a number that the records do not give. Such a number is never shown as 0. */
export const UNKNOWN = '–';

/** Formats 1234.6 as "1,235". */
export function formatRounded(value: number): string {
  return Math.round(value).toLocaleString('en-US');
}

const compact = new Intl.NumberFormat('en-US', {
  notation: 'compact',
  maximumSignificantDigits: 3,
});

/** Formats a count for a narrow space: 1,234 stays as it is, and 1,234,567 becomes 1.23M. */
export function formatCompact(value: number): string {
  return value < 10_000 ? formatRounded(value) : compact.format(value);
}

/** Formats milliseconds since the start of the trace as "1.234 s". */
export function formatTime(ms: number): string {
  return `${(ms / 1000).toFixed(3)} s`;
}
