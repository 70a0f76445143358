import test from 'ava';
import { Project } from '../../cli/project.js';
import { Probe } from '../../fixtures/gen/probe.js';
import { ScriptedProbe } from '../../fixtures/probe-servant.js';
import { groupOf } from '../../gateway/plain-client.js';
import { eventually } from '../engines/eventually.js';

/** Calls from eight threads until SIGTERM, and prints the number of replies and the failures. It never retries. */
const CLIENT = `
import json, signal, sys, threading, grpc
addresses, policy, request = sys.argv[1:]
channel = grpc.insecure_channel('ipv4:' + addresses, [('grpc.enable_http_proxy', 0), ('grpc.lb_policy_name', policy)])
run, stop, replies, failures = channel.unary_unary('/Probe/run'), threading.Event(), [], []
signal.signal(signal.SIGTERM, lambda *_: stop.set())
def call():
    while not stop.is_set():
        try:
            replies.append(run(bytes.fromhex(request), timeout=30))
        except grpc.RpcError as error:
            failures.append(error.details())
threads = [threading.Thread(target=call) for _ in range(8)]
for thread in threads: thread.start()
for thread in threads:
    while thread.is_alive(): thread.join(0.05)
print(json.dumps({'replies': len(replies), 'failures': failures}))
`;

for (const policy of ['pick_first', 'round_robin']) {
  test.serial(`a ${policy} client in Python loses no call when a member shuts down`, async (t) => {
    const members = await groupOf(t, [new ScriptedProbe(), new ScriptedProbe()]);
    const addresses = members.map(({ membership: { view } }) => view.members[view.rank].address);
    const request = Buffer.from(Probe.operations.get('run').encodeArguments(['x'])).toString('hex');
    const project = new Project();
    t.teardown(() => project.remove());
    const client = project.start('/usr/bin/python3', '-c', CLIENT, addresses.join(), policy, request);
    const { log } = members[1].servant;
    await eventually('calls are being served', () => log.length > 100);
    await members[0].orb.shutdown();
    const before = log.length;
    await eventually('the other member serves', () => log.length > before + 100);
    const { stdout } = await client.signal('SIGTERM');
    t.deepEqual(JSON.parse(stdout), { replies: log.length, failures: [] });
  });
}
