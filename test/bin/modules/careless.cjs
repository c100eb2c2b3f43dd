// Fails with an error that nobody catches and that quotes the connection string.
void Promise.reject(new Error(`No cache at ${process.env.MONGODB_URI}`));
