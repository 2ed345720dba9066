// The statechart's CSS. The page sets the colour variables, adds the class `active` to the current
// states, and adds `last` to the edge of the latest transition.
import { FONT_SIZE, LINE_HEIGHT } from './text.js';

const PANEL = 'var(--panel,#fff)';
const RAISED = 'var(--raised,#f4f6f9)';
const LINE = 'var(--line,#cdd4de)';
const INK = 'var(--ink,#1b2330)';
const MUTED = 'var(--muted,#5d6878)';
const ACCENT = 'var(--accent,#1a63d8)';
const ACCENT_SOFT = 'var(--accent-soft,#e6effd)';
const ON_ACCENT = 'var(--on-accent,#fff)';

const RULES: Readonly<Record<string, string>> = {
  text: `font:${FONT_SIZE.name}px system-ui,-apple-system,"Segoe UI",Roboto,Helvetica,Arial,sans-serif;fill:${INK}`,
  '.backdrop': `fill:${PANEL}`,
  '.leaf': `fill:${PANEL};stroke:${MUTED}`,
  '.compound': `fill:${RAISED};stroke:${LINE}`,
  '.actor': `fill:${PANEL};stroke:${LINE}`,
  '.region': 'fill:transparent',
  '.final': `fill:none;stroke:${MUTED}`,
  '.divider': `fill:none;stroke:${MUTED};stroke-dasharray:4 4;opacity:.6`,
  '.name': 'text-anchor:middle',
  '.heading': 'font-weight:600',
  '.major': `font-size:${FONT_SIZE.major}px;font-weight:600`,
  '.region~.heading': `fill:${MUTED}`,
  '.actor~.heading': `fill:${MUTED};text-anchor:end`,
  '.kind': 'font-weight:400;font-style:italic',
  '.badge': `fill:${MUTED};text-anchor:middle`,
  '.name:has(+.badge:empty)': `transform:translateY(${LINE_HEIGHT / 2}px)`,
  '.label': `font-size:${FONT_SIZE.label}px;fill:${MUTED};text-anchor:middle`,
  '.wires .line': `fill:none;stroke:${MUTED}`,
  '.wires .tip': `fill:${MUTED}`,
  '.edge .line': 'fill:none;stroke:transparent;stroke-width:7',
  '.edge .tip': 'fill:none',
  '.active>.leaf': `fill:${ACCENT};stroke:${ACCENT}`,
  '.active>.final': `stroke:${ON_ACCENT}`,
  '.active>.name': `fill:${ON_ACCENT};font-weight:700`,
  '.active>.badge': `fill:${ON_ACCENT}`,
  '.active>.compound': `fill:${ACCENT_SOFT};stroke:${ACCENT};stroke-width:2`,
  '.active>.actor': `stroke:${ACCENT};stroke-width:1.5`,
  '.state.active>.heading': `fill:${ACCENT};font-weight:700`,
  '.edge.last .line': `stroke:${ACCENT};stroke-width:2.5`,
  '.edge.last .tip': `fill:${ACCENT};stroke:${ACCENT};stroke-width:2;stroke-linejoin:round`,
  '.edge.last .label': `fill:${ACCENT}`,
};

export const STYLE = Object.entries(RULES)
  .map(([selector, declarations]) => `.statechart ${selector}{${declarations}}`)
  .join('\n');
