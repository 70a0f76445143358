import test from 'ava';
import { followInCheckout } from './walkthrough.js';

test("the README's example does what it says", (t) => followInCheckout(t, 'README.md'));
