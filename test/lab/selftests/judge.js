// Holds the selftests' results against a list of expected failures and skips.

/** In a pattern, `*` stands for any text. */
const matches = (pattern, name) =>
  new RegExp(`^${pattern.replaceAll('.', '\\.').replaceAll('*', '.*')}$`).test(name);

/** The first entry that names a test is the one that counts. */
const entryFor = (name, expected) =>
  expected.find(({ tests }) => tests.some((pattern) => matches(pattern, name)));

/** Describes each result that the list does not foresee. */
export function surprises(results, expected) {
  return results.flatMap(({ name, outcome, text }) => {
    const entry = entryFor(name, expected);
    const wanted = entry?.outcome ?? 'pass';
    if (outcome !== wanted) return [`${name}: expected ${wanted}, got ${outcome}\n${text}`];
    if (entry && !entry.says.test(text)) return [`${name}: expected ${entry.says} in\n${text}`];
    return [];
  });
}

/** Describes each pattern in the list that names none of the results. */
export function unusedPatterns(results, expected) {
  return expected
    .flatMap(({ tests }) => tests)
    .filter((pattern) => !results.some(({ name }) => matches(pattern, name)))
    .map((pattern) => `${pattern}: listed, but no such test ran`);
}
