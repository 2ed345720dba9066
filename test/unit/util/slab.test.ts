import { expect, test } from 'vitest';
import { Slab } from '../../../src/util/slab.js';

test('the first copy from a slab may be empty', () => {
  expect(new Slab().copy(new Uint8Array(0))).toEqual(new Uint8Array(0));
});
