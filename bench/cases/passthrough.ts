import express, { type Express, type RequestHandler } from 'express';
import { attachOwnership } from '../../index';
import { times } from '../sample-rows';
import type { Lab } from '../lab';
import type { Contender } from '../measure';

const SIZES = [
  { label: '1 kB', bytes: 1000, target: 1.1 },
  { label: '1 MB', bytes: 1_000_000, target: 1.25 },
];

/** Many small objects and no dates, which is the most to search for the least to serialise. */
function reading(index: number): object {
  const id = 100_000 + index;
  return { id, label: `Sensor ${String(id)}`, active: true, tags: ['north', 'roof'], position: { x: 12, y: 345 } };
}

const pass: RequestHandler = (_req, _res, next) => {
  next();
};

export async function passthrough(lab: Lab): Promise<void> {
  for (const { label, bytes, target } of SIZES) {
    const payload = { data: times(Math.ceil(bytes / JSON.stringify(reading(0)).length), reading) };
    const site = (name: string, app: Express): Promise<Contender<Buffer>> =>
      lab.serve(
        name,
        app.get('/', (_req, res) => res.json(payload)),
      );
    await lab.compare({
      title: `attachOwnership(), ${label} with no subject`,
      target,
      contenders: [
        await site('mongoose-ties', express().use(attachOwnership())),
        await site('plain Express', express()),
        await site('Express with an empty middleware', express().use(pass)),
      ],
      isPlausible: (body) => body.length >= bytes,
    });
  }
}
