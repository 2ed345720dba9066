// `gvnic serve --scenario`: reads the file.
import { createReadStream } from 'node:fs';
import { parseScenario, type ScenarioFile } from '../../../entries/model.js';
import { CommandError } from '../../shared/errors.js';
import { standardInput } from '../../shared/standard-streams.js';

export async function readScenario(path: string): Promise<ScenarioFile> {
  const bytes = await readWithSizeLimit(
    path === '-' ? standardInput('a scenario') : createReadStream(path),
  ).catch((error: NodeJS.ErrnoException) => {
    throw new CommandError(
      `Cannot read the scenario ${path}: ${error.code === 'ENOENT' ? 'there is no such file' : error.message}.`,
    );
  });
  return parseScenario(bytes, path);
}

/** Stops reading after 2 MiB, enough for `parseScenario` to refuse the file as too long. */
async function readWithSizeLimit(stream: AsyncIterable<Buffer>): Promise<Buffer> {
  const pieces: Buffer[] = [];
  let size = 0;
  for await (const piece of stream) {
    pieces.push(piece);
    if ((size += piece.length) > 2 ** 21) break;
  }
  return Buffer.concat(pieces);
}
