import { expect, test } from 'vitest';
import { ALL_STAGES, openPage, savedPage } from './page.js';

/** Runs in the page. */
function findFlaws() {
  const flaws = [];
  if (document.documentElement.scrollWidth > innerWidth) flaws.push('the page scrolls sideways');
  for (const box of document.querySelectorAll('.stage, .queue, .panel, button')) {
    if (box.scrollWidth > box.clientWidth + 1) flaws.push(`cut: ${box.textContent}`);
  }
  const chart = document.querySelector('.statechart');
  const scale = chart.getBoundingClientRect().width / chart.viewBox.baseVal.width;
  const labels = [...chart.querySelectorAll('text')].filter(({ textContent }) => textContent);
  const boxes = labels.map((label) => label.getBoundingClientRect());
  labels.forEach((label, at) => {
    if (scale * parseFloat(getComputedStyle(label).fontSize) < 8.5)
      flaws.push(`tiny: ${label.textContent}`);
    // A line's box is taller than its letters.
    const [a, slack] = [boxes[at], 3];
    const hit = boxes.findIndex(
      (b, other) =>
        other > at &&
        Math.min(a.right, b.right) - Math.max(a.left, b.left) > slack &&
        Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > slack,
    );
    if (hit !== -1) flaws.push(`overlap: ${label.textContent}, ${labels[hit].textContent}`);
  });
  return flaws;
}

test.each([
  [1440, 'light'],
  [800, 'dark'],
])(
  'at %i pixels, %s, no label overlaps, is cut or is tiny, and no state is told by colour alone',
  async (width, colorScheme) => {
    const ui = await openPage(await savedPage(), { width, colorScheme });
    await ui.press('Cause backpressure');
    await expect.poll(ui.pressed).toEqual(ALL_STAGES);
    await ui.press('Pause');
    expect(await ui.page.evaluate(findFlaws)).toEqual([]);

    const style = (selector, name) =>
      ui.page
        .locator(selector)
        .first()
        .evaluate((element, name) => parseFloat(getComputedStyle(element)[name]), name);
    const weight = (leaf) => style(`[data-state="nic.running.link.${leaf}"] text`, 'fontWeight');
    expect(await weight('up')).toBeGreaterThan(await weight('down'));
    expect(await style('.edge.last .line', 'strokeWidth')).toBeGreaterThan(
      await style('.wires .line', 'strokeWidth'),
    );
    expect(await ui.text('[data-stage=txRing]')).toContain('backed up');
  },
);
