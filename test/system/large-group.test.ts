import test from 'ava';
import { eventStream } from '../support/event-stream.js';

test('a stream reaches 100 simulated members with no gap, repeat or reply', (t) => eventStream(t, 100));
