// Stands in for `node:test` and for support/tools.ts, which workerd cannot load.

export const tests = [];
export const test = (name, _options, body) => tests.push({ name, body });
export const defer = (t, cleanup) => t.cleanups.push(cleanup);
