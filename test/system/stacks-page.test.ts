import test from 'ava';
import { followInCheckout } from '../cli/walkthrough.js';

test('the compression layer in docs/guide/stacks.md does what the page says', (t) =>
  followInCheckout(t, 'docs/guide/stacks.md'));
