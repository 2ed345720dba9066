import { Argument, Option, type Command } from 'commander';
import { ioError } from '../../../util/io-error.js';
import { print } from '../../shared/output.js';

const MACHINES = ['lifecycle', 'queue', 'release', 'dhcp', 'worker', 'device'] as const;
const EXTENSIONS = { svg: 'svg', mermaid: 'mmd' } as const;

interface ChartFlags {
  readonly as?: keyof typeof EXTENSIONS;
  readonly out?: string;
}

export function addChart(program: Command): void {
  program
    .command('chart')
    .description("print the statechart of one of the driver's machines, or of the device")
    .addArgument(new Argument('[machine]', 'the machine').choices(MACHINES).default('lifecycle'))
    .addOption(
      new Option('--as <format>', 'svg by default, or mermaid if --out ends in .mmd').choices(
        Object.keys(EXTENSIONS),
      ),
    )
    .option('--out <file>', 'write to this file, or - for standard output (the default)')
    .action(writeChart);
}

async function writeChart(machine: string, { as, out = '-' }: ChartFlags): Promise<void> {
  const { readFile, writeFile } = await import('node:fs/promises');
  const extension = EXTENSIONS[as ?? (/\.mmd$/i.test(out) ? 'mermaid' : 'svg')];
  // The build draws the charts, so that the package needs no layout engine.
  const source = new URL(`../../../visualizations/${machine}.${extension}`, import.meta.url);
  const chart = await readFile(source, 'utf8');
  if (out === '-') return print(chart.trimEnd());
  await writeFile(out, chart).catch((error: unknown) => {
    throw ioError('write', out, error);
  });
}
