// Runs in a process of its own, since the cache plugin patches Mongoose for good, and so does the first actor.
import mongoose, { Schema } from 'mongoose';
import { actAs, asSystem, hasPolicy, policy, rule } from 'mongoose-ties';
import cache from 'ts-cache-mongoose';

async function main(uri: string, order: string): Promise<void> {
  const methods = () =>
    [mongoose.Query.prototype, mongoose.Aggregate.prototype].map((each) => Reflect.get(each, 'exec'));
  const mongoosesOwn = methods();
  await mongoose.connect(uri);
  const User: any = mongoose.model('User', new Schema({ name: String }));
  const notes = new Schema({ name: String, author_id: { type: Schema.Types.ObjectId, ref: 'User' } });
  const Note: any = mongoose.model('Note', notes.plugin(hasPolicy, policy({ rules: { view: rule.author() } })));
  const Shelf: any = mongoose.model('Shelf', new Schema({ notes: [{ type: Schema.Types.ObjectId, ref: 'Note' }] }));
  const users = await User.insertMany([{ name: 'mira' }, { name: 'otto' }]);
  await Shelf.create({ notes: await Note.insertMany(users.map(({ name, _id }: any) => ({ name, author_id: _id }))) });
  await Note.find().accessibleBy(users[0]);
  const isUntouched = methods().every((method, at) => method === mongoosesOwn[at]);

  if (order === 'actor first') await actAs(null, () => Note.find());
  cache.init(mongoose, { engine: 'memory', defaultTTL: '60 seconds' });

  const lookup = { $lookup: { from: 'notes', localField: 'notes', foreignField: '_id', as: 'notes' } };
  const reads: Record<string, () => Promise<any[]>> = {
    find: () => Note.find().cache(),
    aggregate: () => Note.aggregate([{ $sort: { name: 1 } }]).cache(),
    populate: async () => (await Shelf.findOne().populate('notes').lean().cache()).notes,
    lookup: async () => (await Shelf.aggregate([lookup]).cache())[0].notes,
    ownKey: () => Note.find().cache(undefined, 'notes'),
    ownKeyOfAggregate: () => Note.aggregate([{ $sort: { name: 1 } }]).cache(undefined, 'sorted'),
    ownKeyOfPopulate: async () => (await Shelf.findOne().populate('notes').lean().cache(undefined, 'shelf')).notes,
    ownKeyOfLookup: async () => (await Shelf.aggregate([lookup]).cache(undefined, 'joined'))[0].notes,
  };
  const namesIn = (reading: Promise<any[]>) =>
    reading.then(
      (rows) =>
        rows
          .map(({ name }) => name)
          .sort()
          .join(),
      (error) => error.code,
    );
  const seen: Record<string, unknown[]> = {};
  for (const [name, read] of Object.entries(reads)) {
    seen[name] = [await namesIn(asSystem(read))];
    for (const user of users) seen[name].push(await namesIn(actAs(user, read)));
    seen[name].push(await namesIn(asSystem(read)));
  }
  await Note.deleteMany();
  const afterDelete = await namesIn(asSystem(reads.find!));
  process.stdout.write(JSON.stringify({ isUntouched, seen, afterDelete }), () => process.exit(0));
}

void main(process.argv[2]!, process.argv[3]!);
