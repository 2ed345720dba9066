export const expected = {
  linux: { results: [], warnings: [] },
  'ipxe-trixie': { results: [], warnings: [] },
  'ipxe-testing': { results: [], warnings: [] },
};
