import test from 'ava';
import { BAD_PARAM } from '../../../../index.js';
import { resolveOptions } from '../../../../init/options.js';
import { formatPolicy } from '../../../../runtime/policy/policy.js';
import { simulate } from '../../../../testing/index.js';
import { Probe } from '../../../fixtures/gen/probe.js';

test('the ways to write one stack give one policy', (t) => {
  const policy = (stack) => formatPolicy({ stack });
  t.deepEqual(['total', 'TOTAL:MBRSHIP:COM', undefined].map(policy), ['', '', '']);
  t.is(policy('CAUSAL:MBRSHIP():COM'), policy('causal'));
  t.is(policy('FIFO : MBRSHIP:X(b = 2,  a=1):COM'), '{"stack":"FIFO:MBRSHIP:X(a=1,b=2):COM"}');
});

test('a stack that cannot work is refused with the reason', (t) =>
  simulate(
    async (cluster) => {
      const { boa } = cluster.caller();
      const beneath = (layers) => `TOTAL:MBRSHIP:${layers}:COM`;
      for (const [stack, message, toolkit] of [
        ['fastest', /must be total, causal, fifo, or .*not "fastest"/],
        [7, /must be total/],
        [7n, /must be total/],
        [beneath('X'.repeat(2000)), /up to 1024 characters/],
        ['MBRSHIP:FRAG:COM', /top layer must be the ordering .*not MBRSHIP/],
        ['TOTAL:CAUSAL:MBRSHIP:COM', /two orderings/],
        ['TOTAL:FRAG:MBRSHIP:COM', /MBRSHIP must be right beneath it, not FRAG/],
        ['TOTAL:MBRSHIP:COM:FRAG', /bottom layer must be COM/],
        ['TOTAL(token=1):MBRSHIP:COM', /TOTAL takes no arguments/],
        [beneath('FRAG:FRAG'), /FRAG twice/],
        [beneath(''), /"" is not NAME/],
        [beneath('FRAG(size=1024'), /is not NAME/],
        [beneath('FRAG(1024)'), /argument "1024" of FRAG is not key=value/],
        [beneath('FRAG(size=512,size=512)'), /size twice/],
        [beneath('FRAG(sise=512)'), /no argument sise; it takes size/],
        [beneath('FRAG(size=big)'), /FRAG.*size must be a whole number from 256/],
        [beneath('FRAG(size=0)'), /size must be/],
        [beneath('NAK(window=16, sweep=1000)'), /leave the layer NAK out.*TCP/],
        [beneath('ZIP'), /unknown layer ZIP; this ORB has FRAG, HALF/],
        [beneath('constructor'), /unknown layer constructor/],
        [beneath('HALF'), /HALF.*methods down and up/],
        ['causal', /FIFO order cannot be combined with the groupz toolkit/, 'groupz'],
      ]) {
        await t.throwsAsync(boa.create_group(Probe, { stack, toolkit }), { instanceOf: BAD_PARAM, message });
      }
    },
    { layers: { HALF: Object } },
  ));

test('layers that no stack could use are refused by init', (t) => {
  for (const [layers, message] of [
    [[Object], /an object of classes/],
    [{ FRAG: Object }, /built in/],
    [{ COM: Object }, /built in/],
    [{ 'A:B': Object }, /needs a name/],
    [{ ZIP: {} }, /must be a class/],
  ]) {
    t.throws(() => resolveOptions({ layers }, {}), { instanceOf: BAD_PARAM, message });
  }
});
