// A second process, which changes the database between a test's checks. It is sent commands as Extended JSON.
import { mongo } from 'mongoose';

const client = new mongo.MongoClient(process.argv[2]!);

process.on('message', (json: string) => {
  const run = async () => {
    for (const command of mongo.BSON.EJSON.parse(json)) await client.db().command(command);
  };
  run().then(
    () => process.send!(''),
    (error) => process.send!(String(error)),
  );
});
process.on('disconnect', () => void client.close());
