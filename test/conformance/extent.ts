// The long tests run in part as `npm run test:conformance`, to keep CI short, and in whole as
// `npm run test:slow`.
import { formats } from 'gvnic';

export const runsInWhole = process.env['GVNIC_SLOW'] === '1';

/** The formats for a test that takes long in each. CI has the two common ones. */
export const longTestFormats = runsInWhole ? formats : ['gqi-qpl', 'dqo-rda'];
