import { readFileSync } from 'node:fs';
import test from 'ava';
import { BAD_PARAM, init } from '../../index.js';

for (const [options, message] of [
  [null, /must be an object/],
  [{ nameing: '127.0.0.1:1' }, /"nameing".*naming/],
  [{ listen: '2809' }, /listen must be HOST:PORT/],
  [{ listen: '127.0.0.1:70000' }, /listen must be HOST:PORT/],
  [{ listen: '192.0.2.1:0' }, /needs the `tls` option.*set `insecure: true`/],
  [{ listen: '192.0.2.1:0', insecure: 'yes' }, /insecure/],
  [{ listen: '0.0.0.0:0', insecure: true }, /set advertise/],
  [{ advertise: 'nowhere' }, /advertise must be HOST:PORT/],
  [{ naming: ['127.0.0.1:1', 'http://127.0.0.1:1'] }, /naming must be HOST:PORT/],
  [{ failureTimeoutMs: 1 }, /failureTimeoutMs must be from/],
  [{ detector: 'on' }, /detector options must be an object/],
  [{ detector: { roundTrip: 5 } }, /"roundTrip".*roundTripMs/],
  [{ detector: { roundTripMs: 501 } }, /roundTripMs, with a failureTimeoutMs of 2000, must be from 1 to 500/],
  [{ detector: { omissions: 8 } }, /omissions must be a whole number from 0 to 7/],
  [{ detector: { debounceMs: -1 } }, /debounceMs must be from 0/],
  [{ engine: 'carrier-pigeon://loft' }, /engine/],
  [{ tls: {} }, /tls/],
  [{ tls: { ca: 'ca.pem', cert: 'cert.pem', key: 'key.pem' } }, /PEM/],
  [{ authorize: true }, /authorize must be a function, and needs tls/],
  [{ logger: {} }, /logger/],
]) {
  test(`init refuses ${JSON.stringify(options)}`, async (t) => {
    await t.throwsAsync(init(options), { instanceOf: BAD_PARAM, message });
  });
}

test('docs/reference/api.md names every export', (t) => {
  const page = readFileSync('docs/reference/api.md', 'utf8');
  for (const entry of ['index.ts', 'testing/index.ts']) {
    const exports = readFileSync(entry, 'utf8').matchAll(/^export (?:(?:type )?\{([^}]*)\}|(?:async )?\w+ (\w+))/gm);
    for (const name of [...exports].flatMap(([, list, single]) => (list ?? single).match(/\b(?!type\b)\w+/g))) {
      t.true(new RegExp(`\\b${name}\\b`).test(page), name);
    }
  }
});
