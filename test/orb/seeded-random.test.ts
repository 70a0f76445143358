import test from 'ava';
import { seededRandom } from '../../orb/seeded-random.js';

// The first 24 bytes of SHAKE256("seed 0") and the first 12 of SHAKE256("seed 1"), as Python's hashlib gives them.
const EXPECTED = [0x03cac611859b, 0x059dcc058bd6, 0x27f01db804bf, 0x0e54680bdfc1, 0x3b59461eccca, 0x2178aaf2ab56];

test('the sequence for a seed is the one that every release must give', (t) => {
  const random = seededRandom('seed');
  t.deepEqual(
    EXPECTED.map(() => random() * 2 ** 48),
    EXPECTED,
  );
});
