import { expect, test } from 'vitest';
import { ALL_STAGES, openPage, savedPage } from './page.js';

/** Runs in the page. */
function findFlaws() {
  const flaws = [];
  if (document.documentElement.scrollWidth > innerWidth) flaws.push('the page scrolls sideways');
  for (const box of document.querySelectorAll('.stage, .queue, .panel, button')) {
    if (box.scrollWidth > box.clientWidth + 1) flaws.push(`cut: ${box.textContent}`);
  }
  for (const menu of document.querySelectorAll('select')) {
    const natural = menu.cloneNode(true);
    document.body.append(natural);
    if (natural.offsetWidth > menu.offsetWidth + 1) flaws.push(`cut: ${menu.id}`);
    natural.remove();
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
  [1366, 768, 'light'],
  [800, 900, 'dark'],
])(
  'at %i × %i pixels, %s, no label overlaps, is cut or is tiny, and no state is told by colour alone',
  async (width, height, colorScheme) => {
    const ui = await openPage(await savedPage(), { width, height, colorScheme });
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

test('on a laptop, a reset shows its states, streams, outcome and timeline with no scrolling', async () => {
  const ui = await openPage(await savedPage(), { width: 1366, height: 768 });
  await ui.press('Reset mid-traffic');
  await ui.shows('#reset', 'running after');
  // The second is what a browser's own bars leave of such a screen.
  for (const height of [768, 640]) {
    await ui.page.setViewportSize({ width: 1366, height });
    const hidden = await ui.page.evaluate(() => {
      const footer = document.querySelector('footer').getBoundingClientRect();
      return ['.statechart', '#graph', '#reset', '#timeline'].filter((selector) => {
        const { top, right, bottom } = document.querySelector(selector).getBoundingClientRect();
        return top < 0 || bottom > (right > footer.left ? footer.top : innerHeight);
      });
    });
    expect(hidden).toEqual([]);
  }
});
