import test from 'ava';
import { CONFLICTS, FEATURE_NAMES, REQUIREMENTS } from '../../../runtime/policy/conflicts.js';
import { Ledger } from '../../fixtures/gen/ledger.js';
import { GrowingSet } from '../../fixtures/growing-set.js';
import { SimulatedEngine } from '../../support/simulated-engine.js';
import { Simulation } from '../../support/simulation.js';

/** How an application asks for each feature, together with the features that it needs. */
const SETTINGS = {
  weakOrder: { stack: 'causal' },
  cohort: { replication: 'coordinator-cohort' },
  groupz: { toolkit: 'groupz', engine: 'zookeeper' },
  services: { services: true },
  source: { source: 'source', services: true },
  sticky: { sticky: true },
  partitionable: { activity: 'partitionable' },
  majorityOf: { majorityOf: 3, durable: true },
  externalEngine: { engine: 'etcd' },
  zookeeper: { engine: 'zookeeper' },
  dataFolder: { durable: true },
  checkpointBytes: { checkpointBytes: 1000, durable: true },
  attributes: { attributes: { version: 1 }, services: true },
  merge: {},
  isSource: { hasTarget: true },
  nestedCalls: { callsOut: true },
};

/** Written apart from the table, so that a rule which is added or lost shows here. */
const TOTAL_ORDER_ONLY = ['cohort', 'services', 'source', 'attributes', 'groupz'];
const DURABLE = ['dataFolder', 'checkpointBytes', 'majorityOf'];
const REFUSED = {
  weakOrder: [...TOTAL_ORDER_ONLY, ...DURABLE, 'nestedCalls'],
  partitionable: [...TOTAL_ORDER_ONLY, ...DURABLE, 'weakOrder', 'externalEngine', 'zookeeper', 'isSource'],
};

/** Serves a group of two with these settings, and calls it. Resolves with the error, if any step is refused. */
function tryOut({ engine, durable, hasTarget, callsOut, canMerge = true, ...options }) {
  const sim = new Simulation(1);
  const store = engine && new SimulatedEngine(sim);
  const connect = (station) => ({ ...store.connect(station), ...(engine === 'etcd' && { journals: undefined }) });
  let port = 100;
  const start = () => sim.start(`host:${++port}`, { coordinator: store && connect }).parts;
  const serve = (name, settings) => {
    const servant = Object.assign(new GrowingSet(), canMerge ? {} : { $merge: undefined });
    return start().naming.serve(name, servant, settings);
  };
  const run = async () => {
    await sim.startNaming();
    if (options.source || callsOut) await serve('source', {});
    for (const dataDir of ['a', 'b']) await serve('group', durable ? { ...options, dataDir } : options);
    if (hasTarget) await serve('target', { services: true, source: 'group' });
    const { naming } = start();
    const group = await naming.resolve('group', Ledger);
    await (callsOut ? group.forward('item', await naming.resolve('source', Ledger)) : group.append('item'));
  };
  return sim.scheduler.drive(
    run().catch((error) => error),
    120_000,
  );
}

const nameOf = (feature) => FEATURE_NAMES[feature].replaceAll('`', '');

test('each pair of features is accepted, unless it is one of the conflicts', async (t) => {
  const features = Object.keys(FEATURE_NAMES);
  t.deepEqual(Object.keys(SETTINGS), features);
  for (const [index, first] of features.entries()) {
    for (const second of features.slice(index + 1)) {
      const error = await tryOut({ ...SETTINGS[second], ...SETTINGS[first] });
      const refused = REFUSED[first]?.includes(second) || REFUSED[second]?.includes(first);
      if (refused) t.regex(error?.message ?? 'accepted', /cannot be combined with/, `${first} with ${second}`);
      else t.is(error, undefined, `${first} with ${second}`);
    }
  }
});

test('a conflict is refused with both features, the reason and the remedy', async (t) => {
  for (const { feature, other, reason, remedy } of CONFLICTS) {
    const { name, message } = await tryOut({ ...SETTINGS[feature], ...SETTINGS[other] });
    const text = `${nameOf(feature)} cannot be combined with ${nameOf(other)}, because ${reason}: ${remedy}`;
    t.true(message.includes(text.replaceAll('`', '')), message);
    // The servant does not catch the failure of its own call, so its caller gets UNKNOWN.
    if (other === 'nestedCalls') t.regex(`${name} ${message}`, /^UNKNOWN .*BAD_INV_ORDER/);
    else t.is(name, 'BAD_PARAM');
  }
});

test('a feature is refused without the feature that it needs', async (t) => {
  const without = {
    zookeeper: { engine: 'etcd' },
    services: { services: false },
    dataFolder: { durable: false },
    sticky: { sticky: false },
    merge: { canMerge: false },
  };
  for (const { feature, other } of REQUIREMENTS) {
    const { name, message } = await tryOut({ ...SETTINGS[feature], ...without[other] });
    t.true(message.startsWith(`${nameOf(feature)} needs ${nameOf(other)}, because `), message);
    t.is(name, 'BAD_PARAM');
  }
});
