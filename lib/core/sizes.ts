/**
 * The sizes at which work is split, or done in another way. No answer depends on them. They are not settings: only the
 * tests change them, to reach with a few records what otherwise takes thousands.
 */
export const sizes = {
  /** How many rows one command reads or writes when work of any size is done in steps. */
  batch: 1000,
  /** Keeps an `$in` of long string ids well under the 16 MB of a command. */
  idsPerQuery: 10_000,
  /** If a query names more records than this, reading their ties is unlikely to be quicker than reading the user's. */
  mostNamed: 1000,
  /**
   * Up to this many grants are simply all loaded. Holders with more are crowded, and asked about one place at a time.
   */
  fewGrants: 100,
  /** The most rows that one query reads ahead, on the strength of hints. */
  mostAhead: 1000,
  /** How long the server may search for a page's first candidates. Any longer, and it is scanning others' documents. */
  candidatesMs: 50,
  /** How many texts one regular expression matches exactly. A longer list becomes a tree of them. */
  textsPerPattern: 100,
};
