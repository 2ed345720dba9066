// Holds a run of a release's tests against its list of exceptions.

/** `files` are the `testResults` of vitest's JSON report. */
export function judge(files, { exceptions }, allowSkips) {
  const problems = [];
  const excepted = [];
  let passed = 0;
  for (const { name, status, message, assertionResults: tests } of files) {
    if (status === 'failed' && !tests.some((test) => test.status === 'failed'))
      problems.push(`${name}: ${message}`);
    for (const test of tests) {
      const title = [...test.ancestorTitles, test.title].join(' > ');
      const exception = exceptions.find((each) => each.file === name && each.title === title);
      if (test.status === 'failed') {
        if (exception) excepted.push(exception);
        else problems.push(`${name} > ${title}\n${test.failureMessages.join('\n')}`);
      } else if (test.status === 'passed') passed++;
      else if (!allowSkips) problems.push(`${name} > ${title} was skipped.`);
    }
  }
  for (const { file, title } of exceptions.filter((each) => !excepted.includes(each)))
    problems.push(`${file} > ${title} is listed as an exception, and did not fail.`);
  if (passed === 0) problems.push('No test ran.');
  return { passed, excepted, problems };
}

/** The names in one surface.json that a later one lacks. */
export function lostFromSurface(released, current, path = 'surface') {
  if (Array.isArray(released))
    return released.filter((name) => !current?.includes(name)).map((name) => `${path}.${name}`);
  return Object.entries(released).flatMap(([key, inner]) =>
    current?.[key] === undefined
      ? [`${path}.${key}`]
      : lostFromSurface(inner, current[key], `${path}.${key}`),
  );
}
