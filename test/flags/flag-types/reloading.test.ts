import { expect } from 'chai';
import { Schema } from 'mongoose';
import { Flag, flagable } from 'mongoose-ties';
import { throwsSetup } from '../../policies/fixtures';
import { openConnection } from '../../support';

describe('a flag type whose model is defined again, as in a hot reload', () => {
  const weighing = (weight: number) =>
    new Schema({}).plugin(flagable, { types: [{ name: 'reloaded', weight }], counters: ['reloaded'] });

  it('takes the new weight, while a new model still has to agree', async () => {
    const connection = await openConnection();
    const ada = await connection.model('User', new Schema({})).create({});
    for (const name of ['Review', 'Answer']) connection.model(name, weighing(1));

    // The schema alone changes nothing, as under `models.Review ?? model(…)`.
    const edited = weighing(5);
    expect(await Flag.using(connection).flagTypes()).to.deep.include({ name: 'reloaded', group: null, weight: 1 });

    const Review: any = connection.deleteModel('Review').model('Review', edited);
    connection.deleteModel('Answer').model('Answer', weighing(5));
    await Flag.flag(ada, await Review.create({}), 'reloaded');
    expect((await Review.findOne()).flag_score).to.equal(5);
    throwsSetup(() => connection.model('Comment', weighing(1)), /already has .* the weight 5/);
  });
});
