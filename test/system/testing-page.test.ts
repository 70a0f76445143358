import test from 'ava';
import { followInCheckout } from '../cli/walkthrough.js';

test('the test in docs/guide/testing-your-service.md passes', (t) =>
  followInCheckout(t, 'docs/guide/testing-your-service.md'));
