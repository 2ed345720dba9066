// Uses the installed package as an application would, and prints what it saw.
import { createRequire } from 'node:module';
import { openNic } from 'gvnic';
import { createModel, createWorkerModel } from 'gvnic/model';
import { firstValueFrom, Observable } from 'rxjs';

async function roundTrip(model) {
  const nic = await openNic(model);
  const packet = firstValueFrom(nic.packets$);
  const { status } = await nic.send(new Uint8Array(60));
  const { length } = (await packet).data;
  await nic.reset();
  await nic.close();
  await model.close();
  return { status, length, isOurObservable: nic.packets$ instanceof Observable };
}

const imported = [];
for (const entry of Object.keys(createRequire(import.meta.url)('gvnic/package.json').exports)) {
  if (entry.endsWith('.json')) continue;
  const name = `gvnic${entry.slice(1)}`;
  if (Object.keys(await import(name)).length > 0) imported.push(name);
}
const model = await roundTrip(createModel());
const worker = await roundTrip(await createWorkerModel());
console.log(JSON.stringify({ imported, model, worker }));
