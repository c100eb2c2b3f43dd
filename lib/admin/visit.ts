import type { SignedInUser } from '../delegation/changer';

/** One signed-in user's request to the admin pages. Its `places` are the models in which the pages give roles. */
export interface Visit extends SignedInUser {
  /** The fields of a user that the pages show and search. */
  userFields: readonly string[];
}
