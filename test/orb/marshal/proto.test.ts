import test from 'ava';
import protobuf from 'protobufjs';
import * as $ from '../../../generated.js';
import { BAD_PARAM } from '../../../orb/exceptions.js';
import { protoText } from '../../../orb/marshal/proto/proto-text.js';
import { Probe } from '../../fixtures/gen/probe.js';

test('the .proto describes the bytes of arguments and results', (t) => {
  const { root } = protobuf.parse(protoText([Probe]));
  const read = (name, bytes) => root.lookupType(`ProbeMessages.${name}`).decode(bytes).toJSON();
  const entries = [{ name: 'Ada', age: 36 }];
  t.deepEqual(read('EnrolRequest', Probe.operations.get('enrol').encodeArguments([entries])), { entries });
  const quotient = Probe.operations.get('divide').encodeResult({ $return: -3, rest: 1 });
  t.deepEqual(read('DivideResponse', quotient), { result: -3, rest: 1 });
});

test('two interfaces that need one protobuf name are refused by name', (t) => {
  const clashing = ['A::B', 'A_B'].map((name) => $.interfaceType(name, name, () => ({})));
  t.throws(() => protoText(clashing), {
    instanceOf: BAD_PARAM,
    message: 'A::B and A_B both need the protobuf name A_B',
  });
});
