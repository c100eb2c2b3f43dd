// A process in which the owners of an organisation leave it, when it is told to.
import { serve } from './serve';
import mongoose from 'mongoose';
import { actAs, ref } from 'mongoose-ties';
import { tenantModels } from '../tenants/fixtures';

export interface Leaving {
  user: string;
  org: string;
}

serve<Leaving, string>(async () => {
  const { User, Org } = tenantModels(await mongoose.createConnection(process.argv[2]!).asPromise());
  return ({ user, org }) =>
    actAs(ref(User, user), () => User.hydrate({ _id: user }).removeGrants({ within: ref(Org, org) })).then(
      () => 'left',
      (error) => error.code ?? error.message,
    );
});
